"""Wiring, the embedded Temporal server and process lifetime."""
