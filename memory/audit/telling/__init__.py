"""Turning the records of one cycle into its steps."""
