"""Reading the journal back: what happened, why, and whether the record is whole."""
