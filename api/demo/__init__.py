"""A tour that needs no key."""
