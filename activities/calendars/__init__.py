"""The operator's calendars: CalDAV, and read-only ICS."""
