"""The `lfm` program."""
