"""Chat channels and push notices. They run in the worker's process, and cost no Temporal action."""
