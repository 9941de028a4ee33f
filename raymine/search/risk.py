"""A plan's figures on every scenario, with per-scenario shares optimised where the plan has none.

This is the risk analysis of Goodfellow and Dimitrakopoulos (2016): the schedule, the centres and the policy stay fixed.
"""

from dataclasses import replace

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.model.problem import Problem
from raymine.model.result import Result
from raymine.search.chance import new_state
from raymine.search.recourse import tune_lanes
from raymine.search.workspace import share_streams
from raymine.valuation.book import Book
from raymine.valuation.figures import Valuation, shares_by_scenario

_LANES = 32
_STAGES = 40
_FORESIGHT = "Per-scenario shares are chosen knowing the future, so these figures flatter the plan."


def appraise(problem: Problem, plan: Plan, method: str) -> Result:
    sheet, numbers = problem.sheet, np.arange(problem.scenarios.shape[1])
    if sheet.has_recourse and (lacking := [int(number) for number in numbers if number not in plan.scenario_shares]):
        found = best_shares(problem, plan, problem.scenarios[:, lacking])
        new = {number: found[:, :, lane] for lane, number in enumerate(lacking)}
        plan = replace(plan, scenario_shares={**plan.scenario_shares, **new})
    own = {number: shares for number, shares in plan.scenario_shares.items() if number < len(numbers)}
    plan = replace(plan, scenario_shares=own)
    shares = shares_by_scenario(sheet, plan, numbers)
    figures = Valuation(problem, plan, problem.scenarios, shares, profiles=True).figures
    holdout = None
    if problem.held_out is not None:
        shares = best_shares(problem, plan, problem.held_out, shares.mean(axis=2) if sheet.has_recourse else None)
        holdout = Valuation(problem, plan, problem.held_out, shares, profiles=True).figures
    notes = (_FORESIGHT,) if sheet.has_recourse else ()
    return Result(**vars(figures), plan=plan, holdout=holdout, method=method, notes=notes)


def best_shares(problem: Problem, plan: Plan, scenarios: Array, guess: Array | None = None) -> Array:
    """[share, period, scenario], each scenario optimised on its own from one guess. The result is repeatable."""
    sheet, count = problem.sheet, scenarios.shape[1]
    first = plan.shares.copy()
    for stream, rows in sheet.decided:
        if stream.per_scenario and guess is not None:
            first[rows] = guess[rows]
    shares = np.broadcast_to(first[:, :, None], (*first.shape, count))
    streams = share_streams(sheet, per_scenario=True)
    if not len(streams):
        return shares
    shares = shares.copy()
    book = Book(problem, plan, min(count, _LANES))
    moves = int(np.clip(400 * streams[:, 1].sum(), 20_000, 200_000) / max(1, count / (4 * _LANES)) ** 0.5)
    for start in range(0, count, book.lanes):
        lanes = np.minimum(np.arange(start, start + book.lanes), count - 1)
        ledger = book.open(plan, scenarios[:, lanes], shares[:, :, lanes])
        typical, random = np.zeros((3, book.lanes)), new_state(np.random.default_rng(0))
        for heat in 0.3 * np.linspace(1, -0.25, _STAGES).clip(min=0) ** 3:
            tune_lanes(ledger, streams, typical, np.zeros((3, 3)), random, heat, moves // _STAGES)
        shares[:, :, lanes] = book.lane_shares(book.share_rows(ledger))
    return shares
