"""The map of a run's grid: what is drawn, where, and in which state in each step."""

from lfm.web.diagram.description import Diagram, Quantity

__all__ = ["Diagram", "Quantity"]
