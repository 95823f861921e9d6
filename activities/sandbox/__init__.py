"""Running code in isolation."""
