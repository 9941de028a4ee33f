"""The worker context: what all islands of a run have in common. Each worker builds it once, so no task carries it."""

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
from raymine.search.local.reach import limit_to_reach
from raymine.search.storable import storable


@storable
@dataclass(frozen=True, kw_only=True)
class StartData:
    """What the driver has decided while it made the start plan. It is broadcast, and saved in the checkpoint."""

    clusters: dict[int, Clusters]  # by material, with the centres that the start has placed
    movable: Array  # [block] bool: whether the search may mine it
    earliest: Array  # [block]: its first allowed period
    guidance: Guidance
    has_given_start: bool  # whether all islands start from one earlier plan, and not from the first plans
    why_unproven: str  # the reason to give if the run ends with no bound
    why_empty: str | None  # the note to give if it ends with nothing mined


class WorkerContext:
    """A worker's search context, with the kernels of the run's methods loaded.

    The workers build theirs while the driver makes the start plan, and then complete it with `apply_start_data`.
    """

    def __init__(
        self,
        problem: Problem,
        clusters: dict[int, Clusters],
        search: Search,
        seed: int,
        is_fixed: bool,
    ) -> None:
        """`is_fixed` says whether the schedule is fixed.

        Raises `InputError` if a method of the `search` does not fit the problem.
        """
        self.arguments = clusters, search, seed, is_fixed  # to make the same on other workers
        self.search, self.empty, self.has_given_start = search, empty_plan(problem, clusters), False
        self.rng = np.random.default_rng(seed)
        with compile_once(search, problem) as wait:
            searched = average_price_paths(problem if is_fixed else limit_to_reach(problem))
            self.context = make_context(searched, clusters, self.rng, is_fixed)
            search.check_fit(self.context)
            warm_up(self.context, self.empty, search, wait)

    def apply_start_data(self, data: StartData) -> None:
        """Take over the clusters, the candidate blocks and the guidance that the start has found."""
        context = self.context.with_clusters(data.clusters).allow_blocks(data.movable, data.earliest)
        self.context, self.empty = replace(context, guidance=data.guidance), replace(self.empty, clusters=data.clusters)
        self.has_given_start = data.has_given_start
