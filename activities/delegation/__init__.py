"""Specialists and teams."""
