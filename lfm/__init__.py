"""A day-ahead local flexibility market."""
