"""What runs beside the Agent for as long as it is wanted."""
