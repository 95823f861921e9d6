"""The crash test: a real `serve` under a mixed load, killed again and again, and then examined."""
