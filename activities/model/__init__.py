"""Calls to the Messages API."""
