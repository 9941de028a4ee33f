"""What all the islands of a run have in common, and how each worker comes by it."""

from dataclasses import dataclass, replace

import numpy as np

from raymine.distributed.codec import storable
from raymine.distributed.compiling import compiling_once
from raymine.jit import Array
from raymine.methods import Search
from raymine.methods.warm import warm_up
from raymine.model.clusters import Clusters
from raymine.model.plan import Plan, empty_plan
from raymine.model.problem import Problem
from raymine.search.mean_paths import average_price_paths
from raymine.search.workspace import Workspace


@storable
@dataclass(frozen=True, kw_only=True)
class Brief:
    """What finding the start has settled."""

    clusters: dict[int, Clusters]
    movable: Array
    earliest: Array
    leans: dict[tuple[str, str], Array]
    starts: tuple[Plan, ...]
    has_given_start: bool
    why_unproven: str
    why_empty: str | None


class Site:
    """A workspace with its kernels loaded."""

    def __init__(
        self, problem: Problem, clusters: dict[int, Clusters], search: Search, seed: int, is_fixed: bool, guests: bool
    ) -> None:
        self.recipe = clusters, search, seed, is_fixed, guests  # with the problem, it makes the same site elsewhere
        self.search, self.empty, self.has_given_start = search, empty_plan(problem, clusters), False
        self.rng = np.random.default_rng(seed)
        with compiling_once(search, guests, problem.sheet.hauls) as wait:
            self.space = Workspace(average_price_paths(problem), self.empty, self.rng, is_fixed)
            search.check_fit(self.space)
            warm_up(self.space, self.empty, search, guests, wait)

    def follow(self, brief: Brief) -> None:
        self.empty = replace(self.empty, clusters=brief.clusters)
        self.space.book.regroup(brief.clusters)
        self.space.allow(brief.movable, brief.earliest)
        self.space.leans, self.space.starts, self.has_given_start = brief.leans, brief.starts, brief.has_given_start
