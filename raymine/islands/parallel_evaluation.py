"""Parallel evaluation: one plan's valuation, cut into pieces that a pool's workers compute."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from raymine.analysis.evaluate import Farm, estimate_evaluation_seconds, evaluate_plan
from raymine.cluster.pool import WorkerPool, open_pool
from raymine.cluster.worker import Broadcast
from raymine.model.plan import Plan
from raymine.model.problem import Problem
from raymine.model.result import Result


class ParallelEvaluationParameters(NamedTuple):
    """When an evaluation that has no pool yet opens one."""

    least_seconds: float = 10.0  # of work on one core, from which it pays to start Ray


PARAMETERS = ParallelEvaluationParameters()


def make_farm(pool: WorkerPool, problem: Broadcast) -> Farm:
    """What `evaluate_plan` needs to spread its work over the pool, to which the `problem` has been broadcast."""

    def spread(function: Callable[[Problem, Any], Any], pieces: Sequence[Any]) -> Iterator[Any]:
        return pool.map(function, problem, pieces)

    return Farm(spread, pool.capacity)


def evaluate_on_all_cores(problem: Problem, plan: Plan, method: str) -> Result:
    """As `evaluate_plan`, but on all cores if the work is large enough to pay for starting Ray."""
    if estimate_evaluation_seconds(problem, plan) < PARAMETERS.least_seconds:
        return evaluate_plan(problem, plan, method)
    with open_pool() as pool:
        result = evaluate_plan(problem, plan, method, make_farm(pool, pool.keep(problem)))
    return replace(result, notes=(*result.notes, *pool.notes))
