import itertools

import networkx as nx
import numpy as np
import pytest

from raymine.pit import closure
from raymine.pit.arcs import by_period, from_lists
from raymine.pit.closure import Closure, maximum_closure
from raymine.pit.shells import nested_shells
from raymine.pit.slopes import Slope, slope_arcs


def arcs_of(lists):
    return from_lists(np.array([len(above) for above in lists]), np.array([*itertools.chain(*lists)], int))


def random_graph(rng, cycles=False):
    """For each node the nodes that it needs, numbered in no helpful order."""
    count, degree = rng.integers(1, 60), rng.uniform(0.5, 5)
    needs = rng.random((count, count)) < degree / count
    needs = np.triu(needs, 1) | (np.tril(needs, -1) & (rng.random((count, count)) < 0.2 * cycles))
    order = rng.permutation(count)
    return [np.flatnonzero(row).tolist() for row in needs[order][:, order]]


def by_minimum_cut(lists, weights, free=None):
    """The smallest best closure for whole weights: what the source still reaches after a maximum flow."""
    nodes = {node for node in range(len(lists)) if free is None or free[node]}
    graph = nx.DiGraph((node, above) for node in nodes for above in lists[node] if above in nodes)
    graph.add_nodes_from(["source", "sink"])
    for node in nodes:
        ends = ("source", node) if weights[node] > 0 else (node, "sink")
        graph.add_edge(*ends, capacity=abs(int(weights[node])))
    residual = nx.flow.edmonds_karp(graph, "source", "sink")
    spare = nx.DiGraph((a, b) for a, b, arc in residual.edges(data=True) if arc["flow"] < arc["capacity"])
    spare.add_node("source")
    return sorted(nx.descendants(spare, "source"))


def chosen(mask):
    return np.flatnonzero(mask).tolist()


@pytest.mark.parametrize("largest", [2, 1000], ids=["many ties", "few ties"])
@pytest.mark.parametrize("cycles", [False, True], ids=["acyclic", "cyclic"])
def test_closure_is_the_smallest_side_of_a_minimum_cut(largest, cycles):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        lists = random_graph(rng, cycles)
        weights = rng.integers(-largest, largest + 1, len(lists))
        assert chosen(maximum_closure(arcs_of(lists), weights * 1.0)) == by_minimum_cut(lists, weights), seed


@pytest.mark.parametrize("unit", [1e-12, 0.01, 0.1, 1e15])
def test_ties_hold_for_decimal_weights_of_any_size(unit):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        lists = random_graph(rng)
        weights = rng.integers(-3, 4, len(lists))
        assert chosen(maximum_closure(arcs_of(lists), weights * unit)) == by_minimum_cut(lists, weights), seed


@pytest.mark.parametrize(
    ("weights", "pit"),
    [([0.3, -0.1, -0.2], []), ([0.31, -0.1, -0.2], [0, 1, 2]), ([0, 0, 0], []), ([-1, -1, -1], []), ([-1, 0, 2], [2])],
)
def test_a_block_that_only_breaks_even_stays(weights, pit):
    assert chosen(maximum_closure(arcs_of([[1, 2], [], []]), np.array(weights, float))) == pit


def test_nodes_that_are_not_free_cost_nothing_and_are_not_chosen():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        lists = random_graph(rng)
        weights, free = rng.integers(-5, 6, len(lists)), rng.random(len(lists)) < rng.choice([0, 0.5, 0.9])
        assert chosen(maximum_closure(arcs_of(lists), weights * 1.0, free)) == by_minimum_cut(lists, weights, free), (
            seed
        )


@pytest.mark.parametrize("cost", [-1e18, -1e300, -np.inf])
def test_a_huge_cost_forbids_its_node_and_blurs_nothing_else(cost):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        lists = random_graph(rng)
        weights, forbidden = rng.integers(-4, 6, len(lists)), rng.random(len(lists)) < 0.15
        found = maximum_closure(arcs_of(lists), np.where(forbidden, cost, weights / 100))
        assert chosen(found) == by_minimum_cut(lists, np.where(forbidden, -(10**6), weights)), seed


def test_a_warm_start_does_not_change_the_answer():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        lists = random_graph(rng)
        solver, weights = Closure(arcs_of(lists)), rng.integers(-6, 7, len(lists))
        for turn in range(8):
            weights = rng.permutation(weights) if turn == 4 else weights + rng.integers(-2, 3, len(lists))
            free = None if rng.random() < 0.4 else rng.random(len(lists)) < 0.8
            assert chosen(solver.solve(weights * 1.0, free)) == by_minimum_cut(lists, weights, free), (seed, turn)


def test_warm_starts_on_a_grid_over_periods():
    rng, periods = np.random.default_rng(1), 3
    arcs = slope_arcs((5, 5, 6), (1, 1, 1), [Slope({0: 45})])
    count = len(arcs.first)
    lists = [
        [*(arcs.of(block) + period * count).tolist(), *[(period + 1) * count + block] * (period + 1 < periods)]
        for period in range(periods)
        for block in range(count)
    ]
    solver, sizes = Closure(by_period(arcs, periods)), set()
    for _ in range(4):
        weights = rng.integers(-9, 4, len(lists)) + 60 * (rng.random(len(lists)) < 0.05)
        found = chosen(solver.solve(weights * 1.0))
        assert found == by_minimum_cut(lists, weights)
        sizes.add(len(found))
    assert len(sizes) > 1


def test_a_stopped_solve_leaves_the_solver_usable(monkeypatch):
    monkeypatch.setattr(closure, "_ROOTS_PER_CALL", 3)
    for seed in range(40):
        rng = np.random.default_rng(seed)
        lists = random_graph(rng)
        solver, weights = Closure(arcs_of(lists)), rng.integers(-6, 7, len(lists))
        calls = itertools.count()
        solver.solve(rng.normal(size=len(lists)), stop=lambda calls=calls, seed=seed: next(calls) >= seed % 5)
        assert chosen(solver.solve(weights * 1.0)) == by_minimum_cut(lists, weights), seed
    assert Closure(arcs_of([[]] * 10)).solve(np.ones(10), stop=lambda: True) is None


@pytest.mark.parametrize("count", [1, 2, 5, 8])
def test_nested_shells_equal_separate_closures(count):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        lists = random_graph(rng)
        revenue, cost = rng.integers(0, 4, len(lists)), rng.integers(0, 2 * count + 2, len(lists))
        weights = np.outer(np.arange(1, count + 1), revenue) - cost
        shell = nested_shells(arcs_of(lists), lambda number, blocks, table=weights: table[number, blocks] * 1.0, count)
        for number in range(count):
            assert chosen(shell <= number) == by_minimum_cut(lists, weights[number]), (seed, number)
