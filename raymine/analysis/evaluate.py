"""Risk analysis of a plan: its figures on every scenario, with per-scenario shares optimised where it has none.

As in Goodfellow and Dimitrakopoulos (2016), the schedule, the cluster centres and the policy stay fixed. Large work is
cut into pieces that a `Farm` may spread over workers. The figures do not depend on the cuts.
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

_LEAST_FARMED = 2.0  # seconds: shorter work is not spread over workers
_FORESIGHT = "Per-scenario shares are chosen knowing the future, so these figures flatter the plan."


class EvaluationParameters(NamedTuple):
    """How per-scenario shares are annealed, and how the work is estimated and cut."""

    # Per-scenario shares
    lanes: int = 32  # scenarios that are optimised together
    stages: int = 40  # temperatures from the first to the last
    heat: float = 0.3  # the first temperature, in typical losses
    moves_per_share: int = 400  # within the next two limits; with many scenarios, all three are scaled down
    least_moves: int = 20_000
    most_moves: int = 200_000
    # Rough costs
    move_seconds: float = 1e-5  # for a move in all lanes
    profile_seconds: float = 4e-6  # for one period of one scenario
    flow_share: float = 0.15  # the share of a period's work that a piece repeats for each period before its own


PARAMETERS = EvaluationParameters()


class Farm(NamedTuple):
    """Workers that share an evaluation.

    `spread(function, pieces)` returns `function(problem, piece)` for each piece, in order.
    """

    spread: Callable[[Callable[[Problem, Any], Any], Sequence[Any]], Iterable[Any]]
    workers: int


def evaluate_plan(problem: Problem, plan: Plan, method: str, farm: Farm | None = None) -> Result:
    """The plan's result on the searched scenarios and on any held-out ones. `method` names what made the plan."""
    problem = problem.under(plan.strategy)
    flowsheet, numbers = problem.flowsheet, np.arange(problem.scenarios.shape[1])
    if lacking := _list_scenarios_without_shares(problem, plan):
        found = optimise_shares(problem, plan, problem.scenarios[:, lacking], farm=farm)
        new = {number: found[:, :, lane] for lane, number in enumerate(lacking)}
        plan = replace(plan, scenario_shares={**plan.scenario_shares, **new})
    own = {number: shares for number, shares in plan.scenario_shares.items() if number < len(numbers)}
    plan = replace(plan, scenario_shares=own)
    shares = shares_by_scenario(flowsheet, plan, numbers)
    figures, holdout = _find_figures(problem, plan, problem.scenarios, shares, farm), None
    if problem.held_out is not None:
        guess = shares.mean(axis=2) if flowsheet.has_recourse else None
        shares = optimise_shares(problem, plan, problem.held_out, guess, farm)
        holdout = _find_figures(problem, plan, problem.held_out, shares, farm)
    notes = (_FORESIGHT,) * flowsheet.has_recourse + tuple(shortfall_notes(flowsheet, figures))
    notes = (*caveat_notes(flowsheet, figures, holdout), *notes)
    if figures.detail and (count := figures.detail.ambiguous_irrs):
        where = f" in {count:,} of {figures.scenarios:,} scenarios" * (figures.scenarios > 1)
        notes += (f"No IRR is given: the cash flow has several rates of return{where}. Go by the NPV.",)
    return Result(**vars(figures), plan=plan, holdout=holdout, method=method, notes=notes)


def estimate_evaluation_seconds(problem: Problem, plan: Plan) -> float:
    """Roughly how long `evaluate_plan` takes on one core."""
    held = 0 if problem.held_out is None else problem.held_out.shape[1]
    tuned = [len(_list_scenarios_without_shares(problem, plan)), held * problem.flowsheet.has_recourse]
    tuning = sum(
        PARAMETERS.move_seconds * _count_moves(problem, count) * -(-count // PARAMETERS.lanes) for count in tuned
    )
    return tuning + PARAMETERS.profile_seconds * problem.periods * (problem.scenarios.shape[1] + held)


def _list_scenarios_without_shares(problem: Problem, plan: Plan) -> list[int]:
    count = problem.scenarios.shape[1] * problem.flowsheet.has_recourse
    return [number for number in range(count) if number not in plan.scenario_shares]


def _find_figures(problem: Problem, plan: Plan, scenarios: Array, shares: Array, farm: Farm | None) -> Figures:
    """The figures with their risk profiles.

    The work is cut by period, since percentiles are most of it and each needs every scenario at once.
    """
    if PARAMETERS.profile_seconds * problem.periods * scenarios.shape[1] < _LEAST_FARMED:
        return Valuation(problem, plan, scenarios, shares, profiles=True).figures
    if not farm or farm.workers == 1:
        return _profile_periods(problem, (plan, scenarios, shares, range(problem.periods)))
    reach = 1 - (1 - PARAMETERS.flow_share) ** np.arange(min(farm.workers, 8) + 1)
    cuts = np.unique(np.rint(reach / reach[-1] * problem.periods).astype(int))
    plan, shares = replace(plan, scenario_shares={}), shares if problem.flowsheet.has_recourse else shares[:, :, :1]
    parts = list(farm.spread(_profile_periods, [(plan, scenarios, shares, range(*ends)) for ends in pairwise(cuts)]))

    def sum_tables(tables: list[dict[Any, Array]]) -> dict[Any, Array]:
        keys = dict.fromkeys(key for table in tables for key in table)
        return {key: np.sum([table[key] for table in tables if key in table], axis=0) for key in keys}

    assert parts[-1].detail is not None
    by_period = ("ratios", "ratio_misses", "overflow", "in_transit")
    detail: Any = {name: sum_tables([getattr(part.detail, name) for part in parts]) for name in by_period}
    profiles = sum_tables([part.profiles for part in parts])
    return replace(parts[-1], profiles=profiles, detail=replace(parts[-1].detail, **detail))


def _profile_periods(problem: Problem, piece: tuple[Plan, Array, Array, range]) -> Figures:
    plan, scenarios, shares, periods = piece
    shares = np.broadcast_to(shares, (*shares.shape[:2], scenarios.shape[1]))
    with reusing_memory():
        return Valuation(problem, plan, scenarios, shares, profiles=True, only=periods).figures


def optimise_shares(
    problem: Problem, plan: Plan, scenarios: Array, guess: Array | None = None, farm: Farm | None = None
) -> Array:
    """[share, period, scenario]: the plan's shares, with the per-scenario ones optimised in each of `scenarios`.

    All scenarios start from the same [share, period] `guess`, or else from the plan's shares. The result is repeatable.
    """
    flowsheet, count = problem.flowsheet, scenarios.shape[1]
    first = plan.shares.copy()
    for stream, rows in flowsheet.decided:
        if stream.per_scenario and guess is not None:
            first[rows] = guess[rows]
    if not len(list_share_streams(flowsheet, per_scenario=True)):
        return np.broadcast_to(first[:, :, None], (*first.shape, count))
    plan = replace(plan, shares=first, scenario_shares={})
    moves, batches = _count_moves(problem, count), -(-count // PARAMETERS.lanes)
    if not farm or farm.workers == 1 or PARAMETERS.move_seconds * moves * batches < _LEAST_FARMED:
        return _optimise_piece(problem, (plan, scenarios, min(count, PARAMETERS.lanes), moves))
    size = PARAMETERS.lanes * -(-batches // (16 * farm.workers))
    pieces = [
        (plan, scenarios[:, start : start + size], min(count, PARAMETERS.lanes), moves)
        for start in range(0, count, size)
    ]
    return np.concatenate(list(farm.spread(_optimise_piece, pieces)), axis=2)


def _count_moves(problem: Problem, scenarios: int) -> int:
    shares = list_share_streams(problem.flowsheet, per_scenario=True)[:, 1].sum()
    moves = np.clip(PARAMETERS.moves_per_share * shares, PARAMETERS.least_moves, PARAMETERS.most_moves)
    return int(moves / max(1, scenarios / (4 * PARAMETERS.lanes)) ** 0.5)


def _optimise_piece(problem: Problem, piece: tuple[Plan, Array, int, int]) -> Array:
    plan, scenarios, width, moves = piece
    problem = problem.under(plan.strategy)
    count, streams = scenarios.shape[1], list_share_streams(problem.flowsheet, per_scenario=True)
    ledgers, shares = LedgerFactory(problem, plan.clusters, width), np.repeat(plan.shares[:, :, None], count, axis=2)
    for start in range(0, count, width):
        lanes = np.minimum(np.arange(start, start + width), count - 1)
        ledger = ledgers.open(plan, scenarios[:, lanes], shares[:, :, lanes])
        typical, random = np.zeros((3, width)), new_state(np.random.default_rng(0))
        for heat in PARAMETERS.heat * np.linspace(1, -0.25, PARAMETERS.stages).clip(min=0) ** 3:
            tune_lanes(ledger, streams, typical, np.zeros((3, 3)), random, heat, moves // PARAMETERS.stages)
        shares[:, :, lanes] = ledgers.lane_shares(ledgers.share_rows(ledger))
    return shares
