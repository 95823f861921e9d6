"""The schedule store."""
