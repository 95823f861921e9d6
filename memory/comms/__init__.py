"""The comms store."""
