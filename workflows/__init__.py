"""What happens next: deterministic code that Temporal replays."""
