"""`springdrift setup`: one module for each topic that it asks about."""
