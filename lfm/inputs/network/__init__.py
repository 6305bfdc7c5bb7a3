"""The grid model: read without running anything that the file names, then reviewed."""
