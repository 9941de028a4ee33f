"""The ultimate pit against its definition: each block taken alone, and the smallest best pit by a minimum cut."""

import itertools
import json

import networkx as nx
import numpy as np
import pytest

from raymine.run import pit_job
from tests import oracle
from tests.cases import write_case
from tests.oracle.reading import read_rows
from tests.search.small import bench, mine, periods_in, small_case

CELLS = list(itertools.product(range(7), range(3), range(3)))
PRICES = (9, 14)
PROBLEM = """
format: 1
periods: 2
discount_rate: 0.5
parameters: {price: {paths: price.csv}, fee: [2.5, 0.1]}
curves: {recovery: [[0, 0.2], [2, 0.9]]}
cash: -500 - 0.1 * pit.tonnes
mines:
  pit:
    blocks: blocks.csv
    realisations: 3
    holdout: 1
    slope: 45
    attributes: {tonnes: t, metal: t * g}
    materials:
      ore: {where: g > 0.3, to: [pile, mill, leach, dump], clusters: 2, by: [g]}
      waste: {to: [dump]}
    cash: -fee * tonnes - 0.5 * out.mill.tonnes
    targets: {fleet: {of: tonnes, max: 1}}
nodes:
  mill:
    cash: -4 * tonnes
    capacity: {tonnes: 1}
    outputs:
      concentrate: {to: [near, far], lag: 1, carries: {tonnes: tonnes / 5, metal: metal * recovery(metal / tonnes)}}
  near: {cash: 0.8 * price * metal}
  far: {cash: price * metal - 12 * tonnes}
  leach: {cash: 0.3 * price * metal - 1.5 * tonnes}
  pile: {stockpile: {to: [mill]}, cash: 1000 * tonnes}
  dump: {cash: -0.2 * tonnes}
"""


def worth(tonnes, grade, price):
    recovered = grade * np.interp(grade, [0, 2], [0.2, 0.9])
    milled = max(0.8 * price * recovered, price * recovered - 12 / 5) - 4.5
    return tonnes * ((max(milled, 0.3 * price * grade - 1.5, -0.2) if grade > 0.3 else -0.2) - 2.6)


def smallest_best_pit(values, predecessors):
    graph = nx.DiGraph([(block, up) for block, above in predecessors.items() for up in above])
    graph.add_nodes_from(["in", "out"])
    for block, value in enumerate(values):
        graph.add_edge(*(("in", block) if value > 0 else (block, "out")), capacity=round(abs(value) * 1e6))
    residual = nx.flow.edmonds_karp(graph, "in", "out")
    unfilled = nx.DiGraph([(*ends,) for *ends, arc in residual.edges(data=True) if arc["flow"] < arc["capacity"]])
    return sorted(nx.descendants(unfilled, "in")) if "in" in unfilled else []


@pytest.mark.parametrize("seed", range(5))
def test_the_pit_and_its_shells_follow_the_definition(seed, tmp_path):
    rng, run = np.random.default_rng(seed), tmp_path / "run"
    tonnes = rng.integers(5, 15, len(CELLS))
    grades = (rng.lognormal(-0.6, 0.8, len(CELLS)) * rng.lognormal(0, 0.3, (3, len(CELLS)))).round(3)
    blocks = dict(zip("xyz", zip(*CELLS, strict=True), strict=True)) | {"t": tonnes.tolist()}
    blocks |= {f"g_{number}": row.tolist() for number, row in enumerate(grades, 1)}
    path = write_case(tmp_path, PROBLEM, blocks=blocks, price={"low": [PRICES[0], 99], "high": [PRICES[1], 99]})
    pit_job(path, run)

    by_scenario = np.array([np.vectorize(worth)(tonnes, row, price) for row in grades[:2] for price in PRICES])
    values, predecessors = by_scenario.mean(axis=0), oracle.read_problem(path).mines["pit"].predecessors
    pit, summary = smallest_best_pit(values, predecessors), json.loads((run / "summary.json").read_text())
    assert 0 < len(pit) < len(CELLS)
    assert periods_in(run) == [int(block in pit) for block in range(len(CELLS))]
    assert summary["objective"] == pytest.approx(values[pit].sum())
    assert summary["npv"]["p10"] == pytest.approx(np.percentile(by_scenario[:, pit].sum(axis=1), 10))
    factors = np.array([float(row["factor"] or "inf") for row in read_rows(run / "shells.csv")])
    for factor in (0.2, 0.5, 0.75, 1):
        shell = smallest_best_pit(np.where(values > 0, factor * values, values), predecessors)
        assert np.flatnonzero(factors <= factor).tolist() == shell


def test_blocks_that_only_break_even_stay_out(tmp_path):
    blocks = bench([1, 2, 0, 3]) | {"x": [0, 3, 3, 6], "z": [1, 0, 1, 1]}
    result, _ = pit_job(small_case(tmp_path, blocks, {"mill": {"cash": "metal - tonnes"}}), tmp_path / "run")
    assert (result.objective, periods_in(tmp_path / "run")) == (20, [0, 0, 0, 1])


def test_a_block_that_is_decided_alone_gets_its_best_destination(tmp_path):
    nodes = {"mill": {"cash": "4 * metal - 5 * tonnes"}, "leach": {"cash": "metal"}}
    pit = mine(materials={"ore": {"to": ["mill", "leach"], "decide": "block"}})
    pit_job(small_case(tmp_path, bench([1, 5]), nodes, pit), tmp_path / "run")
    assert [row["destination"] for row in read_rows(tmp_path / "run/schedule.csv")] == ["leach", "mill"]


def test_ore_that_can_only_go_to_a_pile_is_followed_through_it(tmp_path):
    nodes = {"pile": {"stockpile": {"to": ["mill"]}, "cash": "-0.5 * out.tonnes"}, "mill": {"cash": "metal"}}
    result, _ = pit_job(small_case(tmp_path, bench([2, 0.1]), nodes, mine("pile")), tmp_path / "run")
    assert result.objective == pytest.approx(15)
