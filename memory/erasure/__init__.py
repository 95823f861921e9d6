"""Taking a text, a cycle, a mail or a file out of the record, and putting that on record."""
