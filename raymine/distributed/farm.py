"""Scenario farming: pieces of one valuation, spread over a cluster's workers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from raymine.distributed.cluster import Cluster, open_cluster
from raymine.distributed.worker import Kept
from raymine.model.plan import Plan
from raymine.model.problem import Problem
from raymine.model.result import Result
from raymine.search.risk import Farm, appraise, seconds_to_appraise

_WORTH_STARTING = 10.0  # seconds


def farm_on(cluster: Cluster, problem: Kept) -> Farm:
    def spread(function: Callable[[Problem, Any], Any], pieces: Sequence[Any]) -> Iterator[Any]:
        return cluster.map(function, problem, pieces)

    return Farm(spread, cluster.capacity)


def appraise_anywhere(problem: Problem, plan: Plan, method: str) -> Result:
    """On all cores, if the work is large enough to pay for starting Ray."""
    if seconds_to_appraise(problem, plan) < _WORTH_STARTING:
        return appraise(problem, plan, method)
    with open_cluster() as cluster:
        result = appraise(problem, plan, method, farm_on(cluster, cluster.keep(problem)))
    return replace(result, notes=(*result.notes, *cluster.notes))
