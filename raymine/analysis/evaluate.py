"""A plan's figures on every scenario, with per-scenario shares optimised where the plan has none.

This is the risk analysis of Goodfellow and Dimitrakopoulos (2016): the schedule, the centres and the policy stay fixed.
Large work is cut into pieces that a `Farm` may spread over workers. The figures do not depend on the cuts.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.memory import reusing_memory
from raymine.model.plan import Plan
from raymine.model.problem import Problem
from raymine.model.result import Figures, Result
from raymine.search.local.recourse import tune_lanes
from raymine.search.local.search_space import list_share_streams
from raymine.search.rng import new_state
from raymine.valuation.caveats import caveat_notes
from raymine.valuation.figures import Valuation, shares_by_scenario
from raymine.valuation.ledger_factory import LedgerFactory
from raymine.valuation.shortfall import shortfall_notes

_LANES = 32
_STAGES = 40
_PROFILE_SECONDS, _MOVE_SECONDS = 4e-6, 1e-5  # roughly: for a scenario's period, and for a move in all lanes
_LEAST_FARMED = 2.0  # seconds
_FLOW_SHARE = 0.15  # of a period's work, which a piece repeats for the periods before its own
_FORESIGHT = "Per-scenario shares are chosen knowing the future, so these figures flatter the plan."


class Farm(NamedTuple):
    """`spread(function, pieces)` gives `function(problem, piece)` for each, in order."""

    spread: Callable[[Callable[[Problem, Any], Any], Sequence[Any]], Iterable[Any]]
    workers: int


def evaluate_plan(problem: Problem, plan: Plan, method: str, farm: Farm | None = None) -> Result:
    flowsheet, numbers = problem.flowsheet, np.arange(problem.scenarios.shape[1])
    if lacking := _lacking(problem, plan):
        found = optimise_shares(problem, plan, problem.scenarios[:, lacking], farm=farm)
        new = {number: found[:, :, lane] for lane, number in enumerate(lacking)}
        plan = replace(plan, scenario_shares={**plan.scenario_shares, **new})
    own = {number: shares for number, shares in plan.scenario_shares.items() if number < len(numbers)}
    plan = replace(plan, scenario_shares=own)
    shares = shares_by_scenario(flowsheet, plan, numbers)
    figures, holdout = _profiled(problem, plan, problem.scenarios, shares, farm), None
    if problem.held_out is not None:
        guess = shares.mean(axis=2) if flowsheet.has_recourse else None
        shares = optimise_shares(problem, plan, problem.held_out, guess, farm)
        holdout = _profiled(problem, plan, problem.held_out, shares, farm)
    notes = (_FORESIGHT,) * flowsheet.has_recourse + tuple(shortfall_notes(flowsheet, figures))
    notes = (*caveat_notes(flowsheet, figures, holdout), *notes)
    return Result(**vars(figures), plan=plan, holdout=holdout, method=method, notes=notes)


def estimate_evaluation_seconds(problem: Problem, plan: Plan) -> float:
    """A rough guess, on one core."""
    held = 0 if problem.held_out is None else problem.held_out.shape[1]
    tuned = [len(_lacking(problem, plan)), held * problem.flowsheet.has_recourse]
    tuning = sum(_MOVE_SECONDS * _moves(problem, count) * -(-count // _LANES) for count in tuned)
    return tuning + _PROFILE_SECONDS * problem.periods * (problem.scenarios.shape[1] + held)


def _lacking(problem: Problem, plan: Plan) -> list[int]:
    count = problem.scenarios.shape[1] * problem.flowsheet.has_recourse
    return [number for number in range(count) if number not in plan.scenario_shares]


def _profiled(problem: Problem, plan: Plan, scenarios: Array, shares: Array, farm: Farm | None) -> Figures:
    """A percentile needs every scenario at once, and taking those is most of the work, so this is cut by period."""
    if _PROFILE_SECONDS * problem.periods * scenarios.shape[1] < _LEAST_FARMED:
        return Valuation(problem, plan, scenarios, shares, profiles=True).figures
    if not farm or farm.workers == 1:
        return _profile(problem, (plan, scenarios, shares, range(problem.periods)))
    reach = 1 - (1 - _FLOW_SHARE) ** np.arange(min(farm.workers, 8) + 1)
    cuts = np.unique(np.rint(reach / reach[-1] * problem.periods).astype(int))
    plan, shares = replace(plan, scenario_shares={}), shares if problem.flowsheet.has_recourse else shares[:, :, :1]
    parts = list(farm.spread(_profile, [(plan, scenarios, shares, range(*ends)) for ends in pairwise(cuts)]))

    def summed(tables: list[dict[Any, Array]]) -> dict[Any, Array]:
        return {key: np.sum([table[key] for table in tables], axis=0) for key in tables[0]}

    assert parts[-1].detail is not None
    by_period = ("ratios", "ratio_misses", "overflow", "in_transit")
    detail: Any = {name: summed([getattr(part.detail, name) for part in parts]) for name in by_period}
    profiles = summed([part.profiles for part in parts])
    return replace(parts[-1], profiles=profiles, detail=replace(parts[-1].detail, **detail))


def _profile(problem: Problem, piece: tuple[Plan, Array, Array, range]) -> Figures:
    plan, scenarios, shares, periods = piece
    shares = np.broadcast_to(shares, (*shares.shape[:2], scenarios.shape[1]))
    with reusing_memory():
        return Valuation(problem, plan, scenarios, shares, profiles=True, only=periods).figures


def optimise_shares(
    problem: Problem, plan: Plan, scenarios: Array, guess: Array | None = None, farm: Farm | None = None
) -> Array:
    """[share, period, scenario], each scenario optimised on its own from one guess. The result is repeatable."""
    flowsheet, count = problem.flowsheet, scenarios.shape[1]
    first = plan.shares.copy()
    for stream, rows in flowsheet.decided:
        if stream.per_scenario and guess is not None:
            first[rows] = guess[rows]
    if not len(list_share_streams(flowsheet, per_scenario=True)):
        return np.broadcast_to(first[:, :, None], (*first.shape, count))
    plan, moves, batches = replace(plan, shares=first, scenario_shares={}), _moves(problem, count), -(-count // _LANES)
    if not farm or farm.workers == 1 or _MOVE_SECONDS * moves * batches < _LEAST_FARMED:
        return _tuned(problem, (plan, scenarios, min(count, _LANES), moves))
    size = _LANES * -(-batches // (16 * farm.workers))
    pieces = [(plan, scenarios[:, start : start + size], min(count, _LANES), moves) for start in range(0, count, size)]
    return np.concatenate(list(farm.spread(_tuned, pieces)), axis=2)


def _moves(problem: Problem, scenarios: int) -> int:
    shares = list_share_streams(problem.flowsheet, per_scenario=True)[:, 1].sum()
    return int(np.clip(400 * shares, 20_000, 200_000) / max(1, scenarios / (4 * _LANES)) ** 0.5)


def _tuned(problem: Problem, piece: tuple[Plan, Array, int, int]) -> Array:
    plan, scenarios, width, moves = piece
    count, streams = scenarios.shape[1], list_share_streams(problem.flowsheet, per_scenario=True)
    ledgers, shares = LedgerFactory(problem, plan.clusters, width), np.repeat(plan.shares[:, :, None], count, axis=2)
    for start in range(0, count, width):
        lanes = np.minimum(np.arange(start, start + width), count - 1)
        ledger = ledgers.open(plan, scenarios[:, lanes], shares[:, :, lanes])
        typical, random = np.zeros((3, width)), new_state(np.random.default_rng(0))
        for heat in 0.3 * np.linspace(1, -0.25, _STAGES).clip(min=0) ** 3:
            tune_lanes(ledger, streams, typical, np.zeros((3, 3)), random, heat, moves // _STAGES)
        shares[:, :, lanes] = ledgers.lane_shares(ledgers.share_rows(ledger))
    return shares
