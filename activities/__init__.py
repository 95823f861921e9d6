"""Every effect: model calls, gates, tools and archiving."""
