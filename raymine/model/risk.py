"""The objective under `risk`: a blend of the scenarios' mean value and their conditional value at risk (CVaR).

A scenario's value is its NPV less its penalties. All scenarios are equally likely.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array


class Risk(NamedTuple):
    weight: float  # of the CVaR in the objective, from 0 to 1
    tail: float  # the share of the scenarios, from the worst, whose mean value is the CVaR

    def weigh_tail(self, values: Array) -> Array:
        """[scenario]: its weight in the CVaR of those values. The last one in the tail counts in part."""
        in_tail, weights = self.tail * len(values), np.empty(len(values))
        weights[np.argsort(values, kind="stable")] = (in_tail - np.arange(len(values))).clip(0, 1) / in_tail
        return weights

    def weigh(self, values: Array) -> Array:
        """[scenario]: its weight in the objective of those values. No plan's objective exceeds its sum under them."""
        return (1 - self.weight) / len(values) + self.weight * self.weigh_tail(values)

    def find_cvar(self, values: Array) -> float:
        return float(self.weigh_tail(values) @ values)

    def find_contributions(self, values: Array) -> Array:
        """[scenario]: terms whose mean is the objective, after Rockafellar and Uryasev (2000).

        They vary as the objective would from sample to sample, so an interval for their mean is one for the objective.
        """
        value_at_risk = values[self.weigh_tail(values) > 0].max()
        in_cvar = value_at_risk - (value_at_risk - values).clip(min=0) / self.tail
        return (1 - self.weight) * values + self.weight * in_cvar
