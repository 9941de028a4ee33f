"""The sample of scenarios on which a search values its moves: a sample average approximation.

Each scenario of the sample is a lane of the ledger. If a plan turns out to break a hard limit in another scenario, that
one is added as a *watched* lane, which must keep the hard limits but has no weight in the objective.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.problem import Problem
from raymine.model.scenarios import balanced_subset
from raymine.search.storable import storable


class SampleParameters(NamedTuple):
    """How watched lanes are added."""

    most_watched: int = 256  # once there are so many, no more are added
    vector: int = 8  # lanes that the processor computes at once


PARAMETERS = SampleParameters()


@storable
@dataclass(frozen=True, eq=False)
class ScenarioSample:
    """The objective is the mean over the first `size` lanes. The others are only watched, for hard limits."""

    numbers: Array  # [lane]: its scenario
    size: int  # how many lanes count

    @property
    def counted(self) -> Array:
        """The numbers of the scenarios that count in the objective."""
        return self.numbers[: self.size]

    @property
    def weights(self) -> Array:
        """[lane]: its weight in the objective."""
        return (np.arange(len(self.numbers)) < self.size) / self.size

    def watch_worst(self, overshoot: Array, culprits: set[int]) -> "ScenarioSample":
        """The sample with lanes for scenarios outside it in which a plan breaks hard limits.

        `overshoot` [scenario] is how far the plan breaks them, and `culprits` are the worst scenario of each breach. It
        returns itself if nothing is broken, if its own lanes show a breach already, or if it is full.
        """
        lanes = len(self.numbers)
        if not culprits or len(overshoot) == lanes or overshoot[self.numbers].any():
            return self
        if lanes >= self.size + PARAMETERS.most_watched:
            return self
        # Each new number of lanes needs compiling, so the next worst scenarios are added too, up to whole vectors.
        worst = list(dict.fromkeys([*sorted(culprits), *np.argsort(-overshoot, kind="stable")]))
        count = len(culprits) + PARAMETERS.vector + -(lanes + len(culprits)) % PARAMETERS.vector
        worst = worst[: min(count, int(np.count_nonzero(overshoot)))]
        return replace(self, numbers=np.concatenate([self.numbers, worst]))


def draw_sample(problem: Problem, rng: np.random.Generator) -> ScenarioSample:
    """All scenarios if they are few, and else a subset in which the realisations occur equally often."""
    numbers = balanced_subset(problem.scenarios, problem.paired, rng)
    return ScenarioSample(numbers, len(numbers))
