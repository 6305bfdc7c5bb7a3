"""An area's working day: when things are due, and where they stand."""
