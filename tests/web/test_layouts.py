from itertools import pairwise

import networkx as nx
import numpy as np
import pandapower.networks
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.topology import create_nxgraph
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from lfm.web.diagram import layout
from lfm.web.diagram.schematic import schematic


def assert_only_neighbours_touch(count, closed, ties, supplies):
    """Two nodes, or two lines, may come within a node's width of each other only where the grid joins them."""
    edges = sorted({tuple(sorted(edge)) for edge in (*closed, *ties) if edge[0] != edge[1]})
    drawn = schematic(layout.spanning_forest(count, closed, supplies), edges)
    assert (pdist(drawn.places) > 3 * drawn.radius).all()
    points, owners = list(drawn.places), [{node} for node in range(count)]
    for edge, strokes in zip(edges, drawn.routes, strict=True):
        tips = [tuple(point) for stroke in strokes for point in stroke[[0, -1]]]
        assert all(tuple(drawn.places[node]) in tips for node in edge)
        for stroke in strokes:
            joined = {node for node in edge if (drawn.places[node] == stroke[[0, -1]]).all(axis=1).any()}
            for start, end in pairwise(stroke):
                along = np.linspace(start, end, 2 + int(2 * np.hypot(*(end - start)) / drawn.radius))
                points.extend(along)
                owners.extend([joined] * len(along))
    assert (np.array(points) >= -1e-6).all() and (np.array(points) <= (1000.001, 800.001)).all()
    for one, other in KDTree(points).query_pairs(1.2 * drawn.radius):
        assert owners[one] & owners[other], (owners[one], owners[other])


@pytest.mark.parametrize("name", ["create_cigre_network_mv", "create_cigre_network_lv", "mv_oberrhein", "case118"])
def test_in_the_schematic_separate_feeders_do_not_touch(name):
    net = getattr(pandapower.networks, name)()
    position = {bus: nth for nth, bus in enumerate(net.bus.index)}
    closed, every = (
        list(nx.relabel_nodes(create_nxgraph(net, respect_switches=respect), position).edges())
        for respect in (True, False)
    )
    assert_only_neighbours_touch(len(position), closed, every, [position[bus] for bus in net.ext_grid.bus])


@settings(max_examples=40, deadline=None)
@given(st.integers(1, 60), st.integers(1, 30), st.integers(0, 1000))
def test_nor_do_they_in_any_other_grid(count, reach, seed):
    random = np.random.default_rng(seed)
    closed = [
        (int(random.integers(max(bus - reach, 0), bus)), bus) for bus in range(1, count) if random.random() < 0.95
    ]
    assert_only_neighbours_touch(count, closed, random.integers(count, size=(count // 4, 2)).tolist(), [0, count // 2])


@given(st.integers(1, 40), st.integers(0, 1000), st.sampled_from([0.0, 0.5, 1.0]))
def test_no_two_nodes_share_a_place(count, seed, share_known):
    random = np.random.default_rng(seed)
    forest = layout.spanning_forest(count, random.integers(count, size=(count, 2)).tolist(), [0])
    coordinates = np.where(random.random((count, 1)) < share_known, random.integers(6, size=(count, 2)), np.nan)
    mapped = layout.geographic(forest, coordinates)
    assert mapped is None or share_known
    for xy in (schematic(forest, []).places, *([] if mapped is None else [mapped])):
        assert (xy >= -1e-6).all() and (xy <= (layout.WIDTH + 1e-6, layout.HEIGHT + 1e-6)).all()
        assert (pdist(xy) > 0.1).all()


def test_a_map_keeps_north_up_and_a_kilometre_the_same_both_ways():
    forest = layout.spanning_forest(3, [(0, 1), (0, 2)], [0])
    origin, east, north = layout.geographic(forest, np.array([(10, 60), (10.02, 60), (10, 60.01)]))
    assert east[0] - origin[0] == pytest.approx(origin[1] - north[1], rel=0.001) and east[0] > origin[0]
