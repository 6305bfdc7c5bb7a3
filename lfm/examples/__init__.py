"""Generators of areas that are ready to run. Each is seeded: the same call writes the same files."""

from lfm.examples.catalogue import EXAMPLES, write_example

__all__ = ["EXAMPLES", "write_example"]
