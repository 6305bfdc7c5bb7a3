"""Thermal aging of transformers and cables."""
