"""The scenarios that a search values its moves on. Each is a lane of the ledger, and lanes are computed together."""

from dataclasses import dataclass, replace

import numpy as np

from raymine.jit import Array
from raymine.model.problem import Problem
from raymine.model.scenarios import balanced_subset
from raymine.search.storable import storable

_MOST_WATCHED = 256
_VECTOR = 8  # lanes that the processor computes at once


@storable
@dataclass(frozen=True, eq=False)
class ScenarioSample:
    """The objective is the mean over the first lanes. The others are only watched, for hard limits."""

    numbers: Array  # [lane]: its scenario
    size: int  # how many lanes count

    @property
    def counted(self) -> Array:
        return self.numbers[: self.size]

    @property
    def weights(self) -> Array:
        """[lane]: its weight in the objective."""
        return (np.arange(len(self.numbers)) < self.size) / self.size

    def watch_worst(self, overshoot: Array, culprits: set[int]) -> "ScenarioSample":
        """The sample with lanes for the scenarios in which a plan broke hard limits unseen; itself if there are none.

        `overshoot` [scenario] is how far the plan breaks them, and `culprits` are the worst scenario of each breach.
        """
        lanes = len(self.numbers)
        if not culprits or len(overshoot) == lanes or overshoot[self.numbers].any():
            return self
        if lanes >= self.size + _MOST_WATCHED:
            return self
        # Each new count of lanes means compiling, so the next worst come along until they fill whole vectors.
        worst = list(dict.fromkeys([*sorted(culprits), *np.argsort(-overshoot, kind="stable")]))
        count = len(culprits) + _VECTOR + -(lanes + len(culprits)) % _VECTOR
        worst = worst[: min(count, int(np.count_nonzero(overshoot)))]
        return replace(self, numbers=np.concatenate([self.numbers, worst]))


def draw_sample(problem: Problem, rng: np.random.Generator) -> ScenarioSample:
    """All scenarios if they are few, and else a subset in which the realisations occur equally often."""
    numbers = balanced_subset(problem.scenarios, problem.paired, rng)
    return ScenarioSample(numbers, len(numbers))
