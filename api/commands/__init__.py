"""The command line. A command imports the heavy parts only when it runs."""
