"""What all the islands of a run have in common, and how each worker comes by it."""

from dataclasses import dataclass, replace

import numpy as np

from raymine.islands.codec import storable
from raymine.islands.compile_lock import compile_once
from raymine.islands.warm_up import warm_up
from raymine.jit import Array
from raymine.methods import Search
from raymine.model.clusters import Clusters
from raymine.model.plan import Plan, empty_plan
from raymine.model.problem import Problem
from raymine.search.linear.mean_paths import average_price_paths
from raymine.search.local.workspace import Workspace


@storable
@dataclass(frozen=True, kw_only=True)
class StartData:
    """What finding the start has settled."""

    clusters: dict[int, Clusters]
    movable: Array
    earliest: Array
    dual_ratios: dict[tuple[str, str], Array]
    starts: tuple[Plan, ...]
    has_given_start: bool
    why_unproven: str
    why_empty: str | None


class WorkerContext:
    """A workspace with its kernels loaded."""

    def __init__(
        self, problem: Problem, clusters: dict[int, Clusters], search: Search, seed: int, is_fixed: bool, guests: bool
    ) -> None:
        self.recipe = clusters, search, seed, is_fixed, guests  # with the problem, it makes the same site elsewhere
        self.search, self.empty, self.has_given_start = search, empty_plan(problem, clusters), False
        self.rng = np.random.default_rng(seed)
        with compile_once(search, guests, problem.flowsheet.has_rail_or_reclaim) as wait:
            self.space = Workspace(average_price_paths(problem), self.empty, self.rng, is_fixed)
            search.check_fit(self.space)
            warm_up(self.space, self.empty, search, guests, wait)

    def follow(self, brief: StartData) -> None:
        self.empty = replace(self.empty, clusters=brief.clusters)
        self.space.ledgers.regroup(brief.clusters)
        self.space.allow(brief.movable, brief.earliest)
        self.space.dual_ratios, self.space.starts, self.has_given_start = (
            brief.dual_ratios,
            brief.starts,
            brief.has_given_start,
        )
