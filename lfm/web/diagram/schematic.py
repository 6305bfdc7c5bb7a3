"""A single-line diagram: the supply on top, and each feeder as a column with its branches to the right.

It is laid out in rows and columns. Every branch keeps a gap to all that is left of it, so no two can touch.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from lfm.arrays import Floats
from lfm.web.diagram.layout import HEIGHT, WIDTH, Forest, Layout

_BRANCH_GAP = 1.7
_FEEDER_GAP = 2.5
_STUB_LENGTH = 0.8
_RADIUS = 0.24
_LARGEST_CELL = 110.0


def schematic(forest: Forest, edges: Sequence[Sequence[int]]) -> Layout:
    """An edge that joins two branches, such as an open point, is a stub at each of its ends, and crosses nothing."""
    cells = _cells(forest)
    routes = []
    stubs: Counter[int] = Counter()
    for one, other in edges:
        if forest.parent[other] == one:
            routes.append([_branch(cells[one], cells[other])])
        elif forest.parent[one] == other:
            routes.append([_branch(cells[other], cells[one])])
        else:
            stubs.update((one, other))
            routes.append([_stub(cells[node], stubs[node], _is_beside(forest, cells, node)) for node in (one, other)])

    points = np.concatenate([cells, *(stroke for route in routes for stroke in route)])
    low, high = points.min(axis=0), points.max(axis=0)
    box = np.array([WIDTH, HEIGHT])
    cell = np.minimum(box / np.maximum(high - low, 1), _LARGEST_CELL)

    def fitted(xy: Floats) -> Floats:
        return (xy - (low + high) / 2) * cell + box / 2

    return Layout(fitted(cells), [list(map(fitted, route)) for route in routes], _RADIUS * float(cell.min()))


def _cells(forest: Forest) -> Floats:
    """Each node's column and row. From the ends upwards, a node's branches are pushed together as far as they go."""
    children: dict[int, list[int]] = defaultdict(list)
    # By node: how far right its branch reaches in each row, from the node's own row down.
    reach: dict[int, list[float]] = {}
    offset = np.zeros((len(forest.order), 2))
    for node in (*reversed(forest.order), -1):
        own = sorted(children[node], key=lambda child: (-len(reach[child]), child))
        beside = own.pop() if node >= 0 and len(own) > 1 and len(reach[own[-1]]) == 1 else None
        below: list[float] = []
        column = 0.0
        for child in own:
            branch = reach.pop(child)
            gap = _FEEDER_GAP if len(branch) > 3 else _BRANCH_GAP
            column = max(below[: len(branch)]) + gap if below else 0.0
            below[: len(branch)] = [column + each for each in branch]
            offset[child] = column, 1
        if beside is not None:  # such as a substation's LV side
            offset[beside] = 1, 0
        # The bar from which the branches hang reaches to the last one's column.
        reach[node] = [max(column, 0 if beside is None else 1 + _STUB_LENGTH), *below]
        if node >= 0:
            children[forest.parent[node]].append(node)

    for node in forest.order:
        if (parent := forest.parent[node]) >= 0:
            offset[node] += offset[parent]
    return offset


def _is_beside(forest: Forest, cells: Floats, node: int) -> bool:
    return forest.parent[node] >= 0 and bool(cells[node, 1] == cells[forest.parent[node], 1])


def _branch(parent: Floats, child: Floats) -> Floats:
    if (parent == child).any():
        return np.array([parent, child])
    bar = parent[1] + 0.4
    return np.array([parent, (parent[0], bar), (child[0], bar), child])


def _stub(cell: Floats, nth: int, to_the_right: bool) -> Floats:
    """The first is level, and further ones at the same node fan out above and below it."""
    slope = 0.3 * math.sin(2.4 * (nth - 1))
    return cell + np.array([(0, 0), (_STUB_LENGTH if to_the_right else -_STUB_LENGTH, slope)])
