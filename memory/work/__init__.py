"""The work store."""
