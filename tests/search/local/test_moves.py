"""Every kind of move keeps the slopes, `earliest`, open destinations and the sums of shares."""

from dataclasses import replace

import numba
import numpy as np
import pytest

import raymine
from raymine.formats.runs.plan_files import read_plan
from raymine.model.clusters import fit_clusters
from raymine.model.plan import empty_plan
from raymine.search.local.block_moves import follow_blocks
from raymine.search.local.context import make_context
from raymine.search.local.frontier import make_frontier, sort_members
from raymine.search.local.move_registry import NUMBERS, start_move
from raymine.search.local.move_selection import make_usual_mix
from raymine.search.local.trials import make_trial
from raymine.valuation.ledger import OBJECTIVE, accept, price, reject
from tests import oracle
from tests.cases import random_case, random_plan
from tests.marks import slow
from tests.search.deposits import graded_case, graded_spec
from tests.search.flowsheets import SEEDS


@numba.njit(_nrt=False)
def try_move(trial, kind, keep):
    if not start_move(trial, kind):
        return False
    price(trial.ledger)
    if keep:
        follow_blocks(trial.ledger, trial.frontier)
        accept(trial.ledger)
    else:
        reject(trial.ledger)
    return keep


class Rules:
    """What a plan must keep, from the oracle's reading of the files, in the problem's numbering."""

    def __init__(self, path, problem):
        plain, self.problem, arcs, earliest = oracle.read_problem(path), problem, [], []
        for mine in problem.mines:
            number, own = mine.blocks.start + np.argsort(mine.row), plain.mines[mine.name]
            arcs += [(number[row], number[up]) for row, above in own.predecessors.items() for up in above]
            earliest += [own.earliest(int(row)) - 1 for row in mine.row]
        (self.lower, self.upper), self.earliest = np.transpose(arcs), np.array(earliest)
        flowsheet = problem.flowsheet
        self.allowed = np.ones((flowsheet.periods + 1, len(flowsheet.materials), len(flowsheet.nodes) + 1), bool)
        for period in range(flowsheet.periods):
            for number, material in enumerate(flowsheet.materials):
                nodes = [to for to in material.to if plain.receives(to, period + 1)] or material.to[:1]
                self.allowed[period, number, :-1] = [name in nodes for name in flowsheet.nodes]

    def check(self, plan, material_of):
        problem, own = self.problem, self.problem.by_block
        assert (plan.period[self.upper] <= plan.period[self.lower]).all()
        assert (plan.period >= self.earliest).all()
        assert self.allowed[plan.period[own], problem.material[own, 0], plan.destination[own]].all()
        assert self.allowed[np.arange(problem.periods)[:, None], material_of, plan.policy].all()
        assert (plan.shares >= 0).all()
        for stream, rows in problem.flowsheet.decided:
            sums = plan.shares[rows].sum(axis=0)
            assert (sums <= 1 + 1e-9).all()
            assert stream.rule != "split" or (sums >= 1 - 1e-9).all()


@pytest.mark.parametrize("seed", SEEDS)
@slow
def test_moves_keep_the_rules_and_the_ledger_follows(seed, tmp_path):
    path, rng = random_case(seed, tmp_path), np.random.default_rng(seed)
    problem = raymine.load(path)
    plan = read_plan(problem, random_plan(seed, path, tmp_path / "plan"), complete=True)
    rules, context = Rules(path, problem), make_context(problem, plan.clusters, rng)
    ledger, choices = context.evaluator.open(plan), context.space.choices
    in_runs = bool(seed % 2)  # as on a large problem
    frontier = make_frontier(
        problem.arcs, context.space.below, context.space.earliest, ledger.routing.period, problem.periods, in_runs
    )
    trial = make_trial(context.space, ledger, rng)._replace(frontier=frontier)
    trial.buffer.rows[:] = np.resize(np.arange(len(frontier.sizes)), len(trial.buffer.rows))
    kinds = np.flatnonzero(make_usual_mix(context.space, trial)).tolist()
    assert {NUMBERS[name] for name in ("block_shift", "cone_shift", "period_swap")} <= set(kinds)
    for name, subjects in (
        ("block_destination", choices.own),
        ("cluster_destination", choices.clusters),
        ("stream_share", choices.planned),
    ):
        assert (NUMBERS[name] in kinds) == bool(len(subjects))
    kept = set()
    for kind in rng.choice(kinds, 1500):
        if try_move(trial, int(kind), bool(rng.random() < 0.7)):
            kept.add(kind)
        if in_runs and rng.random() < 0.05:
            sort_members(frontier)
        rules.check(context.evaluator.read_plan(ledger, plan), context.evaluator.ledgers.material_of)
    assert kept == set(kinds)
    fresh = context.space.make_frontier(ledger.routing.period)
    for row, size in enumerate(fresh.sizes):
        assert sorted(frontier.members[row, : frontier.sizes[row]]) == sorted(fresh.members[row, :size])
    objective = ledger.totals[OBJECTIVE]
    assert objective == pytest.approx(
        context.evaluator.open(context.evaluator.read_plan(ledger, plan)).totals[OBJECTIVE], rel=1e-8
    )


@slow
def test_blocks_enter_and_leave_the_pit_across_the_periods_after_a_closure(tmp_path):
    path, rng = graded_case(tmp_path, graded_spec(periods=8) | {"life": {"fixed_cost": 1e5}}), np.random.default_rng(0)
    problem = raymine.load(path)
    plan = empty_plan(problem, fit_clusters(problem))
    plan = replace(plan, strategy=(np.arange(8)[:, None] < 3).astype(np.int64))
    context = make_context(problem, plan.clusters, rng).under(plan.strategy)
    trial = make_trial(context.space, context.evaluator.open(plan), rng)
    trial.buffer.rows[:] = np.resize(np.arange(len(trial.frontier.sizes)), len(trial.buffer.rows))
    period, crossings = trial.ledger.routing.period, set()
    for _ in range(2000):
        before = period.copy()
        try_move(trial, NUMBERS["block_shift"], True)
        crossings |= {(int(before[block]), int(period[block])) for block in np.flatnonzero(before != period)}
    assert {(2, 8), (8, 2)} <= crossings
    assert {new for _, new in crossings} == {0, 1, 2, 8}
