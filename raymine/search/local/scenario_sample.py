"""The sample of scenarios on which a search values its moves: a sample average approximation.

Each scenario of the sample is a lane of the ledger. If a plan turns out to break a hard limit in another scenario, that
one is added as a *watched* lane, which must keep the hard limits but has no weight in the objective.

A tail of 10 % would have only three lanes of 32, so under `risk` the CVaR has lanes of its own. They are spread evenly
over the scenarios in which the current plan does worst.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.problem import Problem
from raymine.model.scenarios import balanced_subset
from raymine.search.local.matched_prices import list_matched_parameters
from raymine.search.storable import storable


class SampleParameters(NamedTuple):
    """How many lanes there are, and which."""

    usual: int = 32  # lanes for the mean, about
    with_reactions: int = 64  # the same with `reacts_to`, where each policy sees only its share of them
    tail_lanes: int = 24
    tail_reach: float = 1.5  # times the `tail`: the share of the scenarios that those cover, since their order changes
    most_watched: int = 256  # once there are so many, no more are added
    vector: int = 8  # lanes that the processor computes at once


PARAMETERS = SampleParameters()


@storable
@dataclass(frozen=True, eq=False)
class ScenarioSample:
    """The first `size` lanes give the mean, and the next `tail_size` any CVaR. The others are only watched."""

    numbers: Array  # [lane]: its scenario
    size: int
    tail_size: int = 0  # 0 if the first lanes give the CVaR too
    tail_share: float = 1.0  # of the scenarios, from the worst, that the tail's lanes stand for

    @property
    def counted(self) -> Array:
        """The numbers of the scenarios that count in the mean."""
        return self.numbers[: self.size]

    @property
    def chances(self) -> Array:
        """[lane]: the probability that it stands for in the mean."""
        return (np.arange(len(self.numbers)) < self.size) / self.size

    @property
    def tail_chances(self) -> Array | None:
        """The same for the CVaR; None if they are no different."""
        if not self.tail_size:
            return None
        place = np.arange(len(self.numbers)) - self.size
        return ((place >= 0) & (place < self.tail_size)) * self.tail_share / self.tail_size

    @property
    def watched(self) -> Array:
        return self.numbers[self.size + self.tail_size :]

    def redraw(self, problem: Problem, values: Array, rng: np.random.Generator) -> "ScenarioSample":
        """Another sample of as many lanes, so that a search does not go on fitting its plan to the same few.

        `values` [scenario] are the current plan's. Per-scenario shares are tied to their lanes, so those stay.
        """
        count, risk = problem.scenarios.shape[1], problem.flowsheet.aversion
        if self.size == count or problem.flowsheet.has_recourse:
            return self
        counted = draw_sample(problem, rng).counted
        counted, tail, share = counted if len(counted) == self.size else self.counted, counted[:0], 1.0
        if risk:
            covered = int(np.clip(np.ceil(PARAMETERS.tail_reach * risk.tail * count), self.tail_size, count))
            ranks = (np.arange(self.tail_size) + rng.uniform()) * covered / self.tail_size
            tail, share = np.argsort(values, kind="stable")[ranks.astype(int)], covered / count
        return replace(self, numbers=np.concatenate([counted, tail, self.watched]), tail_share=share)

    def watch_worst(self, overshoot: Array, culprits: set[int]) -> "ScenarioSample":
        """The sample with lanes for scenarios outside it in which a plan breaks hard limits.

        `overshoot` [scenario] is how far the plan breaks them, and `culprits` are the worst scenario of each breach. It
        returns itself if nothing is broken, if its own lanes show a breach already, or if it is full.
        """
        lanes = len(self.numbers)
        if not culprits or len(overshoot) == lanes or overshoot[self.numbers].any():
            return self
        if len(self.watched) >= PARAMETERS.most_watched:
            return self
        # Each new number of lanes needs compiling, so the next worst scenarios are added too, up to whole vectors.
        worst = list(dict.fromkeys([*sorted(culprits), *np.argsort(-overshoot, kind="stable")]))
        count = len(culprits) + PARAMETERS.vector + -(lanes + len(culprits)) % PARAMETERS.vector
        worst = worst[: min(count, int(np.count_nonzero(overshoot)))]
        return replace(self, numbers=np.concatenate([self.numbers, worst]))


def draw_sample(problem: Problem, rng: np.random.Generator) -> ScenarioSample:
    """All scenarios if they are few, and else a subset in which the realisations occur equally often."""
    flowsheet, count = problem.flowsheet, problem.scenarios.shape[1]
    about = PARAMETERS.with_reactions if flowsheet.reactions else PARAMETERS.usual
    extra = PARAMETERS.tail_lanes * bool(flowsheet.aversion)
    if flowsheet.has_recourse:  # its plans are valued on the sample alone, so that must stand for all scenarios
        about, extra = about + extra, 0
    mines = len(problem.mines)
    is_matched = problem.scenarios[:mines].any() and list_matched_parameters(problem) == list(flowsheet.uncertain)
    numbers = balanced_subset(problem.scenarios, problem.paired, rng, about, mines if is_matched else None)
    if len(numbers) + extra >= count:
        return ScenarioSample(np.arange(count), count)
    tail = rng.choice(count, extra, replace=False) if extra else numbers[:0]  # until there is a plan to rank them by
    return ScenarioSample(np.concatenate([numbers, tail]), len(numbers), extra)
