"""The report of one run, read from the store."""
