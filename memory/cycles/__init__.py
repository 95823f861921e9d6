"""Views of the cycle log."""
