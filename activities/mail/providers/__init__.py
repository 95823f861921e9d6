"""The services that carry mail."""
