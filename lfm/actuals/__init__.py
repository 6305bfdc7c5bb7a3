"""Days as they were: measured loads, the flexibility that they hold, and what later runs learn from them."""
