"""The chat in a terminal, and reading what is piped in."""
