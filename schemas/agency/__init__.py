"""Specialists, and the work that they keep."""
