"""Settings and records of what reaches outside, or acts on time."""
