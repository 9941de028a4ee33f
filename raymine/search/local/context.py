"""The search context: the search space, the evaluator and the start's guidance, which every method is given.

All its parts are frozen. A search that adds blocks or scenarios keeps those in its state, and gets the matching context
from `SearchContext.at`.
"""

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
    """What was learnt in finding the first plan, for later searches to use."""

    starts: tuple[Plan, ...] = ()  # the first plans that were found, the best first
    # By soft target and side, [period]: its shadow price in the relaxation, over its penalty.
    dual_ratios: dict[tuple[str, str], Array] = field(default_factory=dict)
    fleet: Array | None = None  # [period, train] bool: the trains that the bound's programme would use
    melts: bool = False  # whether the best of the `starts` breaks a `mining_width` or a hard `sink_rate`
    free_objective: float | None = None  # then its objective, if it keeps all other hard limits
    shadow_prices: dict[tuple[str, str], Array] = field(default_factory=dict)  # by target and side, [period]
    rank: Array | None = None  # [block]: about when the relaxation over all strategies mines it


class Scope(Protocol):
    """The scenarios and blocks that a search has added on its way, and its strategy. A `State` has them."""

    @property
    def sample(self) -> ScenarioSample: ...

    @property
    def admitted(self) -> Array: ...

    @property
    def strategy(self) -> Array: ...


@dataclass(frozen=True, eq=False)
class SearchContext:
    """All that a method knows of its problem, apart from the state of the search."""

    space: SearchSpace
    evaluator: Evaluator
    linearity: Linearity  # how well a linear model fits the flowsheet
    guidance: Guidance = field(default_factory=Guidance)
    origin: "SearchContext | None" = None  # the context that `at` made this one from

    @property
    def problem(self) -> Problem:
        return self.space.problem

    def allow_blocks(self, movable: Array, earliest: Array) -> "SearchContext":
        """The context in which only the [block] mask `movable` may be mined, each block from its period in `earliest`.

        The mask must be a closure: it holds every block that the slopes of its blocks need.
        """
        return replace(self, space=replace(self.space, movable=movable, first_allowed=earliest), origin=None)

    def with_clusters(self, clusters: dict[int, Clusters]) -> "SearchContext":
        """The context for plans with these cluster centres, by material, which must be as many as before."""
        return replace(self, evaluator=self.evaluator.with_clusters(clusters), origin=None)

    def under(self, strategy: Array) -> "SearchContext":
        """The context for plans with that strategy; itself if it is the problem's already."""
        ledgers = self.evaluator.ledgers.under(strategy)
        if ledgers is self.evaluator.ledgers:
            return self
        return replace(
            self, space=self.space.for_problem(ledgers.problem), evaluator=replace(self.evaluator, ledgers=ledgers)
        )

    def for_another_thread(self) -> "SearchContext":
        """The same context, with ledgers and a cache of its own."""
        ledgers = self.evaluator.ledgers
        ledgers = ledgers.with_flowsheet(ledgers.problem.flowsheet, ledgers.lanes)
        return replace(self, evaluator=replace(self.evaluator, ledgers=ledgers), origin=None)

    def at(self, scope: Scope) -> "SearchContext":
        """The context with a state's sample of scenarios, the blocks that it has admitted, and its strategy."""
        origin, sample = self.origin or self, scope.sample
        key = len(sample.numbers), scope.admitted.tobytes()
        if key not in origin._latest:
            space = origin.space.admit_blocks(scope.admitted) if len(scope.admitted) else origin.space
            origin._latest.clear()
            origin._latest[key] = space, origin.evaluator
        space, evaluator = origin._latest[key]
        if not np.array_equal(sample.numbers, evaluator.sample.numbers):
            space, evaluator = origin._latest[key] = space, evaluator.with_sample(sample)
        return replace(origin, space=space, evaluator=evaluator, origin=origin).under(scope.strategy)

    @cached_property
    def _latest(self) -> dict[tuple[int, bytes], tuple[SearchSpace, Evaluator]]:
        """A cache of the parts that `at` made last, since a large search space takes seconds to set up."""
        return {}

    @cached_property
    def critical_temperature(self) -> float:
        """The annealing temperature above which `smoothing` holds no shape together; 0 without that rule.

        By the mean-field approximation, it is what a block costs on average if none of its neighbours is in its period.
        """
        problem, shapes, movable = self.problem, self.evaluator.ledgers.shapes, self.space.movable
        if not (problem.has_shape_rules and movable.any()):
            return 0.0
        cost = (shapes.cost[:, SMOOTHING, :-1] / problem.flowsheet.discount).min(axis=1)
        return float((cost[problem.mine_of] * (shapes.near.last - shapes.near.first))[movable].mean())


def make_context(
    problem: Problem, clusters: dict[int, Clusters], rng: np.random.Generator, schedule_is_fixed: bool = False
) -> SearchContext:
    """A context in which every block may be mined from its `earliest`. `rng` draws the sample of scenarios."""
    sample = draw_sample(problem, rng)
    ledgers = LedgerFactory(problem, clusters, len(sample.numbers))
    every = np.ones(problem.block_count, bool)
    space = SearchSpace(problem, ledgers.material_of, every, problem.earliest, schedule_is_fixed)
    return SearchContext(space, Evaluator(ledgers, sample), Linearity(problem))
