"""The providers' pages and API: an application of its own, with no route to the grid or the console."""
