"""The home as a git repository: committing it, pushing it, and making a new home from it."""
