"""The frozen parts that every search method is given: the decisions allowed, an evaluator, and the start's guidance."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from raymine.jit import Array
from raymine.model.clusters import Clusters
from raymine.model.plan import Plan
from raymine.model.problem import Problem
from raymine.search.linear.linearity import Linearity
from raymine.search.local.evaluator import Evaluator
from raymine.search.local.scenario_sample import ScenarioSample, draw_sample
from raymine.search.local.search_space import SearchSpace
from raymine.search.storable import storable
from raymine.valuation.ledger_factory import LedgerFactory
from raymine.valuation.shapes import SMOOTHING


@storable
@dataclass(frozen=True)
class Guidance:
    """What finding the start has learnt that later searches can use."""

    starts: tuple[Plan, ...] = ()  # the first plans that were found, the best first
    # By soft target and side, [period]: its shadow price in the relaxation, over its penalty.
    dual_ratios: dict[tuple[str, str], Array] = field(default_factory=dict)
    fleet: Array | None = None  # [period, train] bool: the trains that the bound's programme would use


class Scope(Protocol):
    """What a search has added to its context on the way. A `State` is one."""

    @property
    def sample(self) -> ScenarioSample: ...

    @property
    def admitted(self) -> Array: ...


@dataclass(frozen=True, eq=False)
class SearchContext:
    space: SearchSpace
    evaluator: Evaluator
    linearity: Linearity
    guidance: Guidance = field(default_factory=Guidance)
    origin: "SearchContext | None" = None  # the context that `at` made this one from

    @property
    def problem(self) -> Problem:
        return self.space.problem

    def allow_blocks(self, movable: Array, earliest: Array) -> "SearchContext":
        """The context in which a closure of blocks, given as a mask, may be mined from their [block] periods."""
        return replace(self, space=replace(self.space, movable=movable, first_allowed=earliest), origin=None)

    def with_clusters(self, clusters: dict[int, Clusters]) -> "SearchContext":
        """For plans with these centres, which are as many as before."""
        return replace(self, evaluator=self.evaluator.with_clusters(clusters), origin=None)

    def at(self, scope: Scope) -> "SearchContext":
        """The context with a state's sample of scenarios, and with the blocks that it has admitted."""
        origin, key = self.origin or self, (scope.sample.numbers.tobytes(), scope.admitted.tobytes())
        if key not in origin._latest:
            space, evaluator = origin.space, origin.evaluator
            if len(scope.admitted):
                space = space.admit_blocks(scope.admitted)
            if not np.array_equal(scope.sample.numbers, evaluator.sample.numbers):
                evaluator = evaluator.with_sample(scope.sample)
            origin._latest.clear()
            origin._latest[key] = space, evaluator
        space, evaluator = origin._latest[key]
        return replace(origin, space=space, evaluator=evaluator, origin=origin)

    @cached_property
    def _latest(self) -> dict[tuple[bytes, bytes], tuple[SearchSpace, Evaluator]]:
        """The parts of the last answer of `at`, since a large search space takes seconds to set up."""
        return {}

    @cached_property
    def critical_temperature(self) -> float:
        """Above this, `smoothing` holds no shape. By the mean field, it is a block's cost with no neighbour alike."""
        problem, shapes, movable = self.problem, self.evaluator.ledgers.shapes, self.space.movable
        if not (problem.has_shape_rules and movable.any()):
            return 0.0
        cost = (shapes.cost[:, SMOOTHING, :-1] / problem.flowsheet.discount).min(axis=1)
        return float((cost[problem.mine_of] * (shapes.near.last - shapes.near.first))[movable].mean())


def make_context(
    problem: Problem, clusters: dict[int, Clusters], rng: np.random.Generator, schedule_is_fixed: bool = False
) -> SearchContext:
    """One in which every block may be mined from its `earliest`. `rng` draws the sample of scenarios."""
    sample = draw_sample(problem, rng)
    ledgers = LedgerFactory(problem, clusters, len(sample.numbers))
    every = np.ones(problem.block_count, bool)
    space = SearchSpace(problem, ledgers.material_of, every, problem.earliest, schedule_is_fixed)
    return SearchContext(space, Evaluator(ledgers, sample), Linearity(problem))
