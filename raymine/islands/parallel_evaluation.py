"""Scenario farming: pieces of one valuation, spread over a cluster's workers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from raymine.analysis.evaluate import Farm, estimate_evaluation_seconds, evaluate_plan
from raymine.cluster.pool import WorkerPool, open_pool
from raymine.cluster.worker import Broadcast
from raymine.model.plan import Plan
from raymine.model.problem import Problem
from raymine.model.result import Result

_WORTH_STARTING = 10.0  # seconds


def make_farm(pool: WorkerPool, problem: Broadcast) -> Farm:
    def spread(function: Callable[[Problem, Any], Any], pieces: Sequence[Any]) -> Iterator[Any]:
        return pool.map(function, problem, pieces)

    return Farm(spread, pool.capacity)


def evaluate_on_all_cores(problem: Problem, plan: Plan, method: str) -> Result:
    """On all cores, if the work is large enough to pay for starting Ray."""
    if estimate_evaluation_seconds(problem, plan) < _WORTH_STARTING:
        return evaluate_plan(problem, plan, method)
    with open_pool() as pool:
        result = evaluate_plan(problem, plan, method, make_farm(pool, pool.keep(problem)))
    return replace(result, notes=(*result.notes, *pool.notes))
