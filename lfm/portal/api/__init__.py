"""The API under /v1, for providers' programs."""
