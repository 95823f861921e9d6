"""Who the agent is, as data files, and the pure code that judges by it."""
