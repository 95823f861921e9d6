"""Records, messages and settings: the shapes that every other package shares."""
