"""The dashboard. It only reads the store."""
