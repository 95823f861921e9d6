"""Calls to models, whoever serves them."""
