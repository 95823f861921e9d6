"""Reading mail as it really comes."""
