"""Delegated work, as child workflows."""
