"""The steps that keep a `mining_width` and a hard `sink_rate`, each against a fresh count or the plain rule."""

from dataclasses import replace

import numpy as np
import pytest

from raymine.model.plan import empty_plan
from raymine.model.progress import Monitor
from raymine.pit.arcs import undercuts
from raymine.pit.closure import maximum_closure
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import AnnealingRun
from raymine.search.annealing.walls import WallMoves
from raymine.search.budget import Budget
from raymine.search.local.context import make_context
from raymine.search.local.cuts import cut_plan
from raymine.search.local.expansion import build_graph, list_arcs, new_graph
from raymine.search.local.move_registry import NUMBERS
from raymine.search.local.reach import limit_to_reach
from raymine.valuation.ledger import OBJECTIVE, WITHOUT_ROOM
from raymine.valuation.room import find_breaches, list_breaches, open_room
from tests.marks import slow
from tests.search.wide import load_ragged, plain_breaches, random_schedule

pytestmark = slow  # they compile a Metropolis loop of their own


def random_start(folder, seed, **keys):
    problem, rng = load_ragged(folder, seed, **keys), np.random.default_rng(seed)
    return make_context(problem, {}, rng), replace(empty_plan(problem, {}), period=random_schedule(problem, rng)), rng


@pytest.mark.parametrize("seed", range(24))
def test_the_running_count_is_a_fresh_one_after_many_moves(seed, tmp_path):
    context, plan, rng = random_start(tmp_path, seed, columns=90 if seed % 4 == 0 else None, mines=1 + seed % 3)
    run = AnnealingRun(context, plan, None, Cooling(0.7, melts=True), rng)
    for until in (0.02, 0.2, 0.5):
        run.cool(Budget(Monitor(), work=10_000), until)
        period, room = run.ledger.routing.period, run.trial.room
        assert (undercuts(context.problem.arcs, period) < 0).all()
        assert sorted(list_breaches(room)) == plain_breaches(context.problem, period)
        assert run.ledger.counts[WITHOUT_ROOM] == len(list_breaches(room))
        assert np.array_equal(room.mined, open_room(room.floors, period).mined)
    assert run.chain.tried[NUMBERS["floor_shift"]] > 0
    assert run.ledger.totals[OBJECTIVE] == pytest.approx(context.evaluator.open(run.current()).totals[OBJECTIVE])


@pytest.mark.parametrize("keeps_pace", [False, True])
@pytest.mark.parametrize("seed", range(20))
def test_a_cut_plan_is_feasible_and_stays_as_it_is_when_cut_again(seed, keeps_pace, tmp_path):
    context, plan, _ = random_start(tmp_path, seed, mines=1 + seed % 3)
    cut = cut_plan(context, plan, keeps_pace)
    assert plain_breaches(context.problem, cut.period) == []
    assert context.evaluator.evaluate(cut).figures.violations == ()
    assert keeps_pace or (cut.period >= plan.period).all()
    assert np.array_equal(cut_plan(context, cut).period, cut.period)
    assert (cut.period >= limit_to_reach(context.problem).earliest).all()


@pytest.mark.parametrize("seed", range(12))
def test_no_choice_of_a_wall_move_costs_more_than_its_graph_says(seed, tmp_path):
    """Random gains make random closures. With no sink rate, the witnesses account for every new breach."""
    context, plan, rng = random_start(tmp_path, seed, columns=20, mining_width=[25, 40][seed % 2])
    run = AnnealingRun(context, cut_plan(context, plan, True) if seed % 3 else plan, None, Cooling(), rng)
    room, period, moved = run.trial.room, run.ledger.routing.period, 0
    room.price[:] = 1.0
    walls, before = WallMoves(run.trial, room, run.screening, rng), len(list_breaches(room))
    for _ in range(40):
        if region := walls._draw_region(run.chain.discount):
            blocks, bonus, edges = build_graph(region, new_graph(len(region.owner), 10**6, len(period)), room, period)
            gains = bonus + np.pad(rng.normal(0.3, 1, len(blocks)), (0, len(bonus) - len(blocks)))
            chosen, after = maximum_closure(list_arcs(edges, len(gains)), gains), period.copy()
            after[blocks[chosen[: len(blocks)]]], moved = region.target, moved + chosen.sum()
            assert before - len(find_breaches(room.floors, after)) >= bonus[chosen].sum() - 1e-9
    assert moved or (period == context.problem.periods).all()
