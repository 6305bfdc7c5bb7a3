"""Forecast errors: the chance that they take the grid past a limit, and the margin that makes it small."""
