"""Where a diagram's nodes go. Positions are (x, y) with y downwards, scaled into a box of `WIDTH` by `HEIGHT`."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from lfm.arrays import Floats

WIDTH, HEIGHT = 1000.0, 800.0
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


@dataclass(frozen=True)
class Forest:
    """A spanning forest. `order` has every parent before its children; a root's parent is -1."""

    parent: list[int]
    order: list[int]


@dataclass(frozen=True)
class Layout:
    """`places` by node. `routes` has each edge's strokes, each the points of a line. `radius` is a node's."""

    places: Floats
    routes: list[list[Floats]]
    radius: float


def spanning_forest(count: int, links: Iterable[tuple[int, int]], roots: Iterable[int]) -> Forest:
    """Breadth first from the roots, then from whatever they do not reach."""
    neighbours = defaultdict(list)
    for one, other in links:
        neighbours[one].append(other)
        neighbours[other].append(one)
    parent: dict[int, int] = {}
    for start in (list(roots), *([node] for node in range(count))):
        queue = deque(node for node in dict.fromkeys(start) if node not in parent)
        parent |= dict.fromkeys(queue, -1)
        while queue:
            node = queue.popleft()
            for other in neighbours[node]:
                if other not in parent:
                    parent[other] = node
                    queue.append(other)
    return Forest([parent[node] for node in range(count)], list(parent))


def straight(places: Floats, edges: Sequence[Sequence[int]]) -> Layout:
    radius = float(np.clip(70 / math.sqrt(len(places)), 3, 10))
    return Layout(places, [[places[[one, other]]] for one, other in edges], radius)


def geographic(forest: Forest, coordinates: Floats) -> Floats | None:
    """The network's own coordinates, NaN where it has none. None if there are too few to draw by.

    A node without a place of its own goes beside its neighbour.
    """
    known = np.isfinite(coordinates.sum(axis=1))
    distinct = np.unique(coordinates[known], axis=0)
    if len(distinct) < max(2, len(coordinates) / 4):
        return None
    xy = np.where(known[:, None], coordinates, np.nan) * (1, -1)
    span = np.ptp(distinct, axis=0)
    if span.max() < 2 and (np.abs(distinct) <= (180, 85)).all():  # degrees, which are narrower than they are tall
        xy[:, 0] *= math.cos(math.radians(distinct[:, 1].mean()))
    xy = _fitted(xy)
    for node in reversed(forest.order):
        if (parent := forest.parent[node]) >= 0 and np.isnan(xy[parent, 0]):
            xy[parent] = xy[node]
    spacing = min(40.0, 0.3 * WIDTH / math.sqrt(len(xy)))
    crowd: dict[tuple[float, ...], int] = defaultdict(int)
    for node in forest.order:
        if np.isnan(xy[node, 0]):
            xy[node] = xy[forest.parent[node]] if forest.parent[node] >= 0 else (0, HEIGHT)
        place = tuple(xy[node].round())
        nth, crowd[place] = crowd[place], crowd[place] + 1
        angle = nth * _GOLDEN_ANGLE - math.pi / 2
        xy[node] += spacing * math.sqrt(nth) * np.array([math.cos(angle), math.sin(angle)])
        crowd[tuple(xy[node].round())] += nth > 0
    return _fitted(xy)


def _fitted(xy: Floats) -> Floats:
    low, high, box = np.nanmin(xy, axis=0), np.nanmax(xy, axis=0), np.array([WIDTH, HEIGHT])
    return (xy - (low + high) / 2) / ((high - low) / box).max() + box / 2
