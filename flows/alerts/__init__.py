"""Telling people: which alerts are due, the channels, and the outbox that sends each once."""
