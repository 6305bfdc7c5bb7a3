"""The area file, its tables and feeds, and the checks that guard them."""
