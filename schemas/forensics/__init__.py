"""What is archived, backed up and audited."""
