import itertools
import random

import networkx as nx
import numpy as np
import pytest

from raymine.pit.arcs import among, joined, latest_above, reverse, top_down, undercuts
from raymine.pit.slopes import Slope, slope_arcs
from tests.oracle.slopes import predecessors

SIZES = [(10, 10, 10), (20, 20, 15), (12, 5, 6), (5, 25, 10), (30, 30, 5)]


def grid_cells(count):
    return [cell[::-1] for cell in itertools.product(*map(range, count[::-1]))]


def graph_of(arcs):
    return nx.DiGraph({block: arcs.of(block).tolist() for block in range(len(arcs.first))})


def raymine_predecessors(count, size, zones, zone_of):
    """For each cell of `zone_of`, all the cells that its arcs lead to."""
    cells = [cell for cell in grid_cells(count) if cell in zone_of]
    index = np.array([(z * count[1] + y) * count[0] + x for x, y, z in cells])
    slopes = [Slope(zone["angle"], zone["benches"]) for zone in zones]
    graph = graph_of(slope_arcs(count[::-1], size, slopes, index, np.array([zone_of[c] for c in cells], np.int16)))
    return {cell: {cells[above] for above in nx.descendants(graph, block)} for block, cell in enumerate(cells)}


def random_zone(rng, azimuths):
    angles = {rng.choice([0, 45, 90, rng.uniform(0, 360)]): rng.uniform(20, 80) for _ in range(azimuths)}
    return {"angle": angles or {0: rng.choice([45, 30, 90, rng.uniform(15, 75)])}, "benches": rng.choice([1, 2, 3, 8])}


@pytest.mark.parametrize("share", [1, 0.6, 0.2], ids=["whole", "sparse", "very sparse"])
@pytest.mark.parametrize("zone_count", [1, 3])
@pytest.mark.parametrize("azimuths", [0, 4])
def test_arcs_reach_exactly_the_chains_of_cones(azimuths, zone_count, share):
    for seed in range(10):
        rng = random.Random(f"{seed} {azimuths} {zone_count} {share}")
        count, size = (rng.randint(1, 7), rng.randint(1, 6), rng.randint(2, 6)), rng.choice(SIZES)
        zones, cells = [random_zone(rng, azimuths) for _ in range(zone_count)], grid_cells(count)
        zone_of = {c: rng.randrange(zone_count) for c in cells if c in (cells[0], cells[-1]) or rng.random() < share}
        found = raymine_predecessors(count, size, zones, zone_of)
        given = {cell: zones[number] for cell, number in zone_of.items()}
        most = predecessors(given, size)
        fewest = predecessors(given, size, ties=all) if zone_count > 1 and share < 1 else most
        assert [cell for cell in given if not fewest[cell] <= found[cell] <= most[cell]] == [], seed


def test_cells_far_from_every_face_have_the_same_cone():
    count, zone = (11, 9, 5), {"angle": {0: 50, 100: 40, 200: 65}, "benches": 2}
    cells = grid_cells(count)
    found = raymine_predecessors(count, (10, 12, 10), [zone], dict.fromkeys(cells, 0))
    assert found == predecessors(dict.fromkeys(cells, zone), (10, 12, 10))


def test_a_centre_on_the_cone_counts():
    count = (9, 9, 6)
    found = raymine_predecessors(
        count, (30, 30, 30), [{"angle": {0: 45}, "benches": 8}], dict.fromkeys(grid_cells(count), 0)
    )
    assert (3, 4, 5) in found[0, 0, 0]  # 3-4-5: no chain of shorter steps gets there
    assert (4, 4, 5) not in found[0, 0, 0]
    assert found[4, 4, 4] == {(4, 4, 5), (3, 4, 5), (5, 4, 5), (4, 3, 5), (4, 5, 5)}


def test_azimuths_run_clockwise_from_north():
    count, zone = (5, 5, 2), {"angle": {0: 80, 80: 80, 90: 25, 100: 80}, "benches": 1}
    found = raymine_predecessors(count, (10, 10, 10), [zone], dict.fromkeys(grid_cells(count), 0))
    assert found[2, 2, 0] == {(2, 2, 1), (3, 2, 1), (4, 2, 1)}  # flat only towards the east, which is +x


def test_a_chain_passes_through_omitted_cells():
    blocks = dict.fromkeys([(0, 0, 0), (3, 0, 3), (4, 0, 3)], 0)
    assert raymine_predecessors((5, 1, 4), (1, 1, 1), [{"angle": {0: 45}, "benches": 1}], blocks)[0, 0, 0] == {
        (3, 0, 3)
    }


@pytest.fixture
def arcs():
    return slope_arcs((4, 3, 5), (1, 1, 1), [Slope({0: 40})])


def test_graph_operations_match_networkx(arcs):
    rng, graph = np.random.default_rng(0), graph_of(arcs)
    blocks, keep = rng.permutation(60)[:35], rng.random(60) < 0.6
    renumbered = nx.relabel_nodes(graph.subgraph(blocks), {block: new for new, block in enumerate(blocks)})
    assert set(graph_of(among(arcs, blocks, 0)).edges) == set(renumbered.edges)
    assert set(graph_of(reverse(arcs, keep)).edges) == {(above, block) for block, above in graph.edges if keep[block]}
    assert set(graph_of(joined([arcs, arcs])).edges) == {(a + by, b + by) for a, b in graph.edges for by in (0, 60)}


def test_periods_are_raised_to_those_above(arcs):
    rng, graph = np.random.default_rng(0), graph_of(arcs)
    period = (rng.integers(1, 5, 60) * (rng.random(60) < 0.2)).astype(np.int16)
    raised = latest_above(arcs, top_down(arcs, rng.permutation(60)), period)
    assert raised.tolist() == [max(period[[block, *nx.descendants(graph, block)]]) for block in range(60)]
    assert (undercuts(arcs, raised) == -1).all()
    assert (undercuts(arcs, period) >= 0).tolist() == [any(period[arcs.of(b)] > period[b]) for b in range(60)]
