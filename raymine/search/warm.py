"""Compiles the search's kernels, or loads them from the cache, so that none of that runs on a job's clock."""

from functools import cache

import numpy as np

from raymine.errors import Place
from raymine.model.expressions import parse
from raymine.model.flowsheet import TOP, Flowsheet, Limit, Location, Material, Target
from raymine.model.plan import Plan, empty_plan
from raymine.model.problem import Mine, Problem
from raymine.model.progress import Monitor
from raymine.pit.arcs import from_lists, latest_above, top_down
from raymine.search.annealing import Annealing, Cooling
from raymine.search.budget import Budget
from raymine.search.relaxation import Relaxation
from raymine.search.relaxed import Relaxed
from raymine.search.rounding import place_within_limits, round_relaxation
from raymine.search.workspace import Workspace


def warm_up(space: Workspace, empty: Plan) -> None:
    """Also values the empty plan, so that an expression that fails on no feed is named before any search."""
    space.judge(empty)
    space.allow(np.zeros(space.problem.block_count, bool), space.problem.earliest)
    annealing = Annealing(space, empty, None, Cooling(), np.random.default_rng(0))
    annealing.run(Budget(Monitor(), work=1))
    if space.book.compiled.hard:
        place_within_limits(annealing.ledger, space.problem.arcs, np.zeros(0, np.int64), empty.period)
    _relax_a_toy()


@cache
def _relax_a_toy() -> None:
    """Three blocks in a column, of which a period takes two."""
    place, discount = Place(""), np.array([1.0, 0.9])
    rate = Target("rate", parse("tonnes", place), (Limit("over", np.full(2, 2.0), None),))
    sheet = Flowsheet(
        attributes=("tonnes", "value"),
        discount=discount,
        risk_discount=discount,
        parameters={},
        mines={"pit": Location(name="pit", place=place, cash=parse("value", place), targets=(rate,))},
        materials=(Material("pit", "", ()),),
        nodes={},
        top=Location(name=TOP, place=place),
    )
    problem = Problem(
        name="",
        sheet=sheet,
        mines=(Mine(name="pit", blocks=slice(0, 3), row=np.arange(3)),),
        arcs=from_lists(np.array([1, 1, 0]), np.array([1, 2])),
        amounts=np.array([[[1.0, 9.0]], [[1.0, -1.0]], [[1.0, -1.0]]]),
        material=np.zeros((3, 1), np.int16),
        features={},
        earliest=np.zeros(3, np.int16),
        scenarios=np.zeros((1, 1), np.int32),
    )
    relaxed, budget = Relaxed(problem, {}), Budget(Monitor(), work=2)
    relaxed.is_curved = True
    relaxation = Relaxation(relaxed)
    relaxation.solve(budget, 0.0)
    relaxation.prove_bound(budget)
    round_relaxation(relaxation, empty_plan(problem, {}), np.random.default_rng(0))
    latest_above(problem.arcs, top_down(problem.arcs, np.arange(3)), problem.earliest)
