"""Compiles a search's kernels, or loads them from the cache, so that none of that runs on a job's clock.

Kernels are the same for all problems, so a round on a toy does it.
"""

import gc
import sys
from collections.abc import Callable
from functools import cache

import numpy as np

from raymine.errors import Place
from raymine.methods import Search
from raymine.methods.annealing import Annealing
from raymine.methods.method import DownstreamMethod, Method
from raymine.methods.tabu import Tabu
from raymine.model.expressions import parse
from raymine.model.flowsheet import TOP, Flowsheet, Limit, Location, Material, Node, Target
from raymine.model.plan import Plan, empty_plan
from raymine.model.problem import Mine, Problem
from raymine.model.progress import Monitor
from raymine.pit.arcs import from_lists, latest_above, top_down
from raymine.search.annealing.deferral import compile_deferral
from raymine.search.annealing.run import AnnealingRun, Cooling
from raymine.search.budget import Budget
from raymine.search.local.recourse import tune_lanes
from raymine.search.local.workspace import Workspace
from raymine.search.policy import compile_trials
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.problem import RelaxedProblem
from raymine.search.rng import new_state
from raymine.search.starts.centres import placeable
from raymine.search.starts.regret import compile_moves
from raymine.search.starts.rounding import place_within_limits
from raymine.search.starts.start import start_from_relaxation, start_from_schedule


def warm_up(space: Workspace, empty: Plan, search: Search, guests: bool, wait: Callable[[], None]) -> None:
    """Also values the empty plan, so that an expression that fails on no feed is named before any search.

    It calls `wait` before it needs what this module compiles as a program.
    """
    space.evaluate(empty)
    methods = search.methods + (search.guests if guests and not empty.haul else ())
    fresh = tuple(type(method)() for method in methods)
    _search_a_toy(search.start, tuple(method for method in fresh if isinstance(method, DownstreamMethod)))
    ledger = space.open(empty)
    space.blended(empty).open(empty)
    if space.ledgers.compiled.hard:
        place_within_limits(ledger, space.problem.arcs, np.zeros(0, np.int64), empty.period)
    if placeable(space.problem.flowsheet, empty.clusters):
        compile_moves()
    if empty.clusters:
        compile_trials(ledger)
    if empty.haul:
        space.allow(np.zeros(space.problem.block_count, bool), space.problem.earliest)
        AnnealingRun(space, empty, None, Cooling(), np.random.default_rng(0)).run(Budget(Monitor(), work=1), until=0.0)
    if space.problem.flowsheet.has_recourse:
        random = new_state(np.random.default_rng(0))
        tune_lanes(ledger, np.zeros((0, 4), np.int64), np.zeros((3, 1)), np.zeros((3, 3)), random, 0.0, 0)
    wait()
    _search_a_toy(search.start, tuple(dict.fromkeys((Annealing(), *fresh))))


@cache
def _search_a_toy(start: str, methods: tuple[Method, ...]) -> None:
    problem, rng, budget = _toy(), np.random.default_rng(0), Budget(Monitor(), work=2)
    relaxed = RelaxedProblem(problem, {})
    relaxed.is_curved = True
    relaxation = Relaxation(relaxed)
    relaxation.solve(budget, 0.0)
    relaxation.prove_bound(budget)
    latest_above(problem.arcs, top_down(problem.arcs, np.arange(3)), problem.earliest)

    empty = empty_plan(problem, {})
    space = Workspace(problem, empty, rng)
    state = start_from_relaxation(space, empty, None, Budget(Monitor()), rng, start, False).state
    compile_deferral(space, empty)
    for method in methods:
        method.warm_up(space, state)


def _compile_walks(with_tabu: bool) -> None:
    """About half of all the compiling, and none of the relaxation's."""
    problem, rng = _toy(), np.random.default_rng(0)
    empty = empty_plan(problem, {})
    space = Workspace(problem, empty, rng)
    state = start_from_schedule(
        space, empty, None, np.array([1, 0, 0], empty.period.dtype), empty.destination, rng
    ).state
    for method in (Annealing(), *[Tabu()] * with_tabu):
        method.warm_up(space, state)


def _toy() -> Problem:
    """Three blocks in a column, of which a period takes two."""
    place, discount = Place(""), np.array([1.0, 0.9])
    rate = Target("rate", parse("tonnes", place), (Limit("over", np.full(2, 2.0), None),))
    cash = {"mill": parse("value", place), "dump": parse("-tonnes", place)}
    flowsheet = Flowsheet(
        attributes=("tonnes", "value"),
        discount=discount,
        risk_discount=discount,
        parameters={},
        mines={"pit": Location(name="pit", place=place, targets=(rate,))},
        materials=(Material("pit", "rock", tuple(cash), by_block=True),),
        nodes={name: Node(name=name, place=place, cash=cash[name], receives=np.ones(2, bool)) for name in cash},
        top=Location(name=TOP, place=place),
    )
    return Problem(
        name="",
        flowsheet=flowsheet,
        mines=(Mine(name="pit", blocks=slice(0, 3), row=np.arange(3)),),
        arcs=from_lists(np.array([1, 1, 0]), np.array([1, 2])),
        amounts=np.array([[[1.0, 9.0]], [[1.0, -2.0]], [[1.0, -2.0]]]),
        material=np.zeros((3, 1), np.int16),
        features={},
        earliest=np.zeros(3, np.int16),
        scenarios=np.zeros((1, 1), np.int32),
    )


if __name__ == "__main__":
    gc.set_threshold(200_000)
    _compile_walks("tabu" in sys.argv)
