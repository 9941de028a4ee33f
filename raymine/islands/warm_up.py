"""The warm-up: compiles a search's kernels, or loads them from the cache, before the job's clock starts."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from raymine.islands import toys
from raymine.methods import Search
from raymine.methods.annealing import Annealing
from raymine.model.plan import Plan
from raymine.search.annealing.deferral import compile_deferral
from raymine.search.local.context import SearchContext
from raymine.search.local.reach import widen_pit
from raymine.search.local.recourse import tune_lanes
from raymine.search.mip.trips import refit_rail_quickly
from raymine.search.policy import compile_trials
from raymine.search.rng import new_state
from raymine.search.starts.rounding import place_within_limits


def warm_up(context: SearchContext, empty: Plan, search: Search, wait: Callable[[], None]) -> None:
    """Call every kernel that the `search` will need in this `context`.

    It also values the `empty` plan, so that an expression that fails on no feed is reported before any search.
    `wait` is from `compile_once`, and is called before the kernels that subprocesses may be compiling are needed.
    """
    problem = context.problem
    context.evaluator.evaluate(empty)
    _compile_for_problem(context, empty)
    wait()
    for name in toys.list_parts(problem):
        toys.PARTS[name].compile()
    methods = dict.fromkeys(type(method)() for method in search.methods)  # with their default settings
    toys.search_toy_problem(search.start, tuple(each for each in methods if not isinstance(each, Annealing)))


def _compile_for_problem(context: SearchContext, empty: Plan) -> None:
    """The kernels that only some problems need, or that take a form of their own."""
    problem, evaluator, rng = context.problem, context.evaluator, np.random.default_rng(0)
    ledger = evaluator.open(empty)
    evaluator.blending.open(empty)
    if problem.flowsheet.business.decisions:
        evaluator.open(replace(empty, strategy=0 * empty.strategy))
    if evaluator.ledgers.compiled.hard:
        place_within_limits(ledger, problem.arcs, np.zeros(0, np.int64), empty.period)
        compile_deferral(context.allow_blocks(np.zeros(len(empty.period), bool), empty.period), empty)
    if empty.clusters:
        compile_trials(ledger)
    if problem.has_hard_shapes:
        widen_pit(problem, evaluator.ledgers.floors, np.zeros(len(empty.period), bool))
    if problem.has_phases:
        toys.search_toy_phases(problem.has_designed_phases)
    toys.compile_metropolis_loop(context, empty)
    refit_rail_quickly(evaluator, empty, rng)
    if problem.flowsheet.has_recourse:
        tune_lanes(ledger, np.zeros((0, 4), np.int64), np.zeros((3, 1)), np.zeros((3, 3)), new_state(rng), 0.0, 0)
