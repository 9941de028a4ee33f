"""The warm-up: compiles a search's kernels, or loads them from the cache, before the job's clock starts.

Most kernels are the same for all problems, so a round on a toy problem compiles them. Run as a program, this module
compiles just the annealing, and tabu search too if `tabu` is an argument.
"""

import gc
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from raymine.errors import Place
from raymine.methods import Search
from raymine.methods.annealing import Annealing
from raymine.methods.method import DownstreamMethod, Method
from raymine.methods.tabu import Tabu
from raymine.model.business import TOP
from raymine.model.expressions import parse
from raymine.model.flowsheet import Flowsheet, Limit, Location, Material, Node, Target
from raymine.model.plan import Plan, empty_plan
from raymine.model.problem import Cells, Mine, Phases, Problem
from raymine.model.progress import Monitor
from raymine.pit.arcs import from_lists, latest_above, top_down
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.deferral import compile_deferral
from raymine.search.annealing.run import AnnealingRun
from raymine.search.annealing.walls import compile_walls
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext, make_context
from raymine.search.local.cuts import compile_cuts
from raymine.search.local.fronts.fitting import fit_to_phases
from raymine.search.local.reach import widen_pit
from raymine.search.local.recourse import tune_lanes
from raymine.search.mip.trips import refit_rail_quickly
from raymine.search.policy import compile_trials
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.problem import RelaxedProblem
from raymine.search.rng import new_state
from raymine.search.starts.centres import list_placeable_materials
from raymine.search.starts.regret import compile_moves
from raymine.search.starts.rounding import place_within_limits
from raymine.search.starts.start import start_from_relaxation, start_from_schedule


def warm_up(
    context: SearchContext, empty: Plan, search: Search, has_several_islands: bool, wait: Callable[[], None]
) -> None:
    """Call every kernel that the `search` will need in this `context`.

    It also values the `empty` plan, so that an expression that fails on no feed is reported before any search. With
    several islands it includes the secondary methods. `wait` is from `compile_once`, and is called before the kernels
    that a subprocess may be compiling are needed.
    """
    context.evaluator.evaluate(empty)
    has_rail, has_room = context.problem.flowsheet.has_rail_or_reclaim, context.problem.needs_room
    has_phases = context.problem.has_phases
    methods = search.methods + (search.secondary_methods if has_several_islands and not has_rail else ())
    fresh = tuple(type(method)() for method in methods)
    _search_toy_problem(search.start, tuple(method for method in fresh if isinstance(method, DownstreamMethod)))
    ledger = context.evaluator.open(empty)
    context.evaluator.blending.open(empty)
    if context.evaluator.ledgers.compiled.hard:
        place_within_limits(ledger, context.problem.arcs, np.zeros(0, np.int64), empty.period)
    if list_placeable_materials(context.problem.flowsheet, empty.clusters):
        compile_moves()
    if empty.clusters:
        compile_trials(ledger)
    if context.problem.flowsheet.business.decisions:
        context.evaluator.open(replace(empty, strategy=0 * empty.strategy))
    if context.problem.has_hard_shapes:
        widen_pit(context.problem, context.evaluator.ledgers.floors, np.zeros(len(empty.period), bool))
    if has_room:
        _compile_room(context, empty)
    if has_phases:
        _search_toy_phases(context.problem.has_designed_phases)
    if has_rail or has_room or has_phases:
        idle, rng = context.allow_blocks(np.zeros(len(empty.period), bool), empty.period), np.random.default_rng(0)
        AnnealingRun(idle, empty, None, Cooling(), rng).cool(Budget(Monitor(), work=1), until=0.0)
        refit_rail_quickly(context.evaluator, empty, rng)
    if context.problem.flowsheet.has_recourse:
        random = new_state(np.random.default_rng(0))
        tune_lanes(ledger, np.zeros((0, 4), np.int64), np.zeros((3, 1)), np.zeros((3, 3)), random, 0.0, 0)
    if not (has_rail or has_room or has_phases):  # the toy's Metropolis loop would be compiled for nothing
        wait()
        _search_toy_problem(search.start, tuple(dict.fromkeys((Annealing(), *fresh))))


def _compile_room(context: SearchContext, empty: Plan) -> None:
    """The kernels for a `mining_width` that lie outside the Metropolis loop."""
    idle = context.allow_blocks(np.zeros(len(empty.period), bool), empty.period)
    compile_cuts(idle, empty)
    compile_walls(idle, empty)


@cache
def _search_toy_problem(start: str, methods: tuple[Method, ...]) -> None:
    """Solve the toy's relaxation, make that kind of `start`, and run each method from it."""
    problem, rng, budget = _make_toy_problem(), np.random.default_rng(0), Budget(Monitor(), work=2)
    relaxed = RelaxedProblem(problem, {})
    relaxed.is_curved = True
    relaxation = Relaxation(relaxed)
    relaxation.solve(budget, 0.0)
    relaxation.prove_bound(budget)
    latest_above(problem.arcs, top_down(problem.arcs, np.arange(3)), problem.earliest)

    empty = empty_plan(problem, {})
    context = make_context(problem, {}, rng)
    context, state, *_ = start_from_relaxation(context, empty, None, Budget(Monitor()), rng, start, False)
    compile_deferral(context, empty)
    for method in methods:
        method.warm_up(context, state)


@cache
def _search_toy_phases(are_designed: bool) -> None:
    """Put the toy in a phase. Designing one anneals its shape, which takes the kernels for a `mining_width` too."""
    problem, rng = _make_toy_problem(), np.random.default_rng(0)
    mine = replace(problem.mines[0], cells=Cells((3, 1, 1), (1.0, 1.0, 1.0), np.arange(3)), mining_width=2.0)
    phased = replace(problem, mines=(replace(mine, phases=Phases(1, np.ones(3, np.int16), None, None)),))
    fit_to_phases(make_context(phased, {}, rng).space.ground, empty_plan(phased, {}))
    if are_designed:
        problem = replace(problem, mines=(mine,))
        context, empty = make_context(problem, {}, rng), empty_plan(problem, {})
        _compile_room(context, empty)
        AnnealingRun(context, empty, None, Cooling(), rng).cool(Budget(Monitor(), work=1), until=0.0)


def _compile_annealing(with_tabu: bool) -> None:
    """The subprocess's part, which is about half of all the compiling and leaves out the relaxation."""
    problem, rng = _make_toy_problem(), np.random.default_rng(0)
    empty = empty_plan(problem, {})
    context = make_context(problem, {}, rng)
    context, state, *_ = start_from_schedule(
        context, empty, None, np.array([1, 0, 0], empty.period.dtype), empty.destination, rng
    )
    for method in (Annealing(), *[Tabu()] * with_tabu):
        method.warm_up(context, state)


def _make_toy_problem() -> Problem:
    """Three blocks in a column, of which at most two can be mined in a period."""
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
    _compile_annealing("tabu" in sys.argv)
