"""What all the islands of a run have in common, and how each worker comes by it."""

from dataclasses import dataclass, replace

import numpy as np

from raymine.islands.compile_lock import compile_once
from raymine.islands.warm_up import warm_up
from raymine.jit import Array
from raymine.methods import Search
from raymine.model.clusters import Clusters
from raymine.model.plan import empty_plan
from raymine.model.problem import Problem
from raymine.search.linear.mean_paths import average_price_paths
from raymine.search.local.context import Guidance, make_context
from raymine.search.storable import storable


@storable
@dataclass(frozen=True, kw_only=True)
class StartData:
    """What finding the start has settled."""

    clusters: dict[int, Clusters]
    movable: Array
    earliest: Array
    guidance: Guidance
    has_given_start: bool
    why_unproven: str
    why_empty: str | None


class WorkerContext:
    """A worker's search context, with the kernels of the run's methods loaded.

    Workers make it while the driver finds the start, and then `follow` what that has settled.
    """

    def __init__(
        self,
        problem: Problem,
        clusters: dict[int, Clusters],
        search: Search,
        seed: int,
        is_fixed: bool,
        has_company: bool,
    ) -> None:
        """`has_company` says whether the run has several islands, and so needs the secondary methods."""
        self.recipe = clusters, search, seed, is_fixed, has_company  # with the problem, it makes the same elsewhere
        self.search, self.empty, self.has_given_start = search, empty_plan(problem, clusters), False
        self.rng = np.random.default_rng(seed)
        with compile_once(search, has_company, problem.flowsheet.has_rail_or_reclaim) as wait:
            self.context = make_context(average_price_paths(problem), clusters, self.rng, is_fixed)
            search.check_fit(self.context)
            warm_up(self.context, self.empty, search, has_company, wait)

    def follow(self, data: StartData) -> None:
        context = self.context.with_clusters(data.clusters).allow_blocks(data.movable, data.earliest)
        self.context, self.empty = replace(context, guidance=data.guidance), replace(self.empty, clusters=data.clusters)
        self.has_given_start = data.has_given_start
