"""How a stage's value travels from task to task."""

from typing import Generic, TypeVar

T = TypeVar("T")


class Passed(Generic[T]):
    """Prefect follows a value by its identity, which draws the graph's edges.

    It also searches every dataclass, list and dict that a task takes, and may copy them. A grid's matrices are too
    large for that, so they travel in this plain class, which it does not open.
    """

    def __init__(self, value: T) -> None:
        self.value = value
