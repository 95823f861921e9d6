"""Files in and out: keeping them, reading them in a confined process, and showing them to a model."""
