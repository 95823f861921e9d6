"""Keeping cleared and outdated values from coming back through the conversation and recall."""
