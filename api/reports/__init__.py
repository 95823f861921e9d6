"""What the audit commands print."""
