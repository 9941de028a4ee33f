"""The best pit of a size, against an integer programme, and the schedules that are redrawn from such pits."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import raymine
from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.crossover.knapsack import Knapsack
from raymine.search.crossover.pit_exchange import find_best_pits, make_row_prices
from tests.marks import slow
from tests.methods.cases import direct_case, started
from tests.methods.test_each_method import row_case
from tests.pit.test_closure import arcs_of, random_graph


def best_by_programme(lists, value, use, room):
    one = np.eye(len(lists))
    rows = [use, *(one[node] - one[above] for node, needs in enumerate(lists) for above in needs)]
    limits = LinearConstraint(rows, ub=[room] + [0] * (len(rows) - 1))
    return -milp(-value, constraints=limits, integrality=1, bounds=Bounds(0, 1), options={"mip_rel_gap": 0}).fun


@pytest.mark.parametrize("grain", [0, 2])
def test_a_knapsack_is_the_best_closure_that_fits(grain):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        lists = random_graph(rng)
        value, use = rng.integers(-6, 12, len(lists)) * 1.0, rng.integers(0, 4, len(lists)) * 1.0
        room = np.floor(rng.uniform(0, 1.2) * use.sum())
        knapsack, optimum = (
            Knapsack(arcs_of(lists), value, use, room, grain),
            best_by_programme(lists, value, use, room),
        )
        worth, chosen = knapsack.solve(-np.inf, 10_000, Budget(Monitor()), rng)
        assert all(chosen[needs].all() for node, needs in enumerate(lists) if chosen[node]), seed
        assert use @ chosen <= room + grain and worth >= optimum - 1e-6, seed
        if not grain:
            assert (worth, value @ chosen) == pytest.approx((optimum, optimum), abs=1e-6), seed
            assert knapsack.solve(optimum + 0.5, 10_000, Budget(Monitor()), rng)[1] is None, seed


def test_the_neighbours_of_a_new_pit_are_redrawn_to_nest(tmp_path):
    """Twelve blocks in a row, the poorest first. The middle pit takes the best six, and leaves no other as it was."""
    _, context, state = started(raymine.load(row_case(tmp_path, 1.5 ** np.arange(12), 3, 4)), "auto")
    plan = replace(state.current.plan, period=np.repeat(np.arange(4, dtype=np.int16), 3))
    prices, rng = make_row_prices(context, state.prices), np.random.default_rng(0)
    found = find_best_pits(context, plan, prices, range(3), 1, Budget(Monitor()), rng)
    assert found.period.tolist() == plan.period[::-1].tolist()


def test_redrawn_pits_keep_the_slopes(tmp_path):
    problem = raymine.load(direct_case(tmp_path))
    _, context, state = started(problem, "auto")
    plan, prices, changed = state.current.plan, make_row_prices(context, state.prices), 0
    for lead in range(problem.periods):
        found = find_best_pits(
            context, plan, prices, range(problem.periods), lead, Budget(Monitor()), np.random.default_rng(0)
        )
        assert all((found.period[problem.arcs.of(block)] <= own).all() for block, own in enumerate(found.period))
        changed += (found.period != plan.period).any()
    assert changed


@slow
def test_auto_finds_the_best_pits_of_kd(data):
    """A minute of annealing and recombining, without them, ends near 408,930,000."""
    assert raymine.solve(data / "minelib/kd/kd.cpit", rounds=12).objective > 409_000_000
