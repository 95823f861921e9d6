"""Working out and firing jobs."""
