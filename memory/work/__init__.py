"""Tasks and endeavours: reading them, changing them, and showing them."""
