"""The operator's ways in: HTTP routes and the command line."""
