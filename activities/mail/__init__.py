"""Sending and receiving mail."""
