"""What a report shows of a plan besides its profiles."""

from dataclasses import dataclass
from typing import NamedTuple

from raymine.jit import Array
from raymine.model.flowsheet import Flowsheet


class Risk(NamedTuple):
    """How a target fares over the scenarios."""

    chance: Array  # [period]: the share of scenarios that miss it
    ever: float  # the share that miss it in any period
    cost: float  # its mean discounted penalty


class Tally(NamedTuple):
    """How one side of a target fares, if it is missed."""

    scenarios: int  # that miss it in any period
    cost: float  # its mean discounted penalty


@dataclass(frozen=True, kw_only=True, eq=False)
class Detail:
    risks: dict[str, Risk]  # by target or capacity
    tallies: dict[tuple[str, str], Tally]  # by name and side, as in the deviations
    # By name and side, for targets that have a `per`: [period, 3]. Over the scenarios that miss it and have any feed,
    # the sum of the deviations, the sum of `per`, and the largest miss of the ratio itself.
    ratio_misses: dict[tuple[str, str], Array]
    shape_cost: float  # the discounted penalties for smoothing and sink rate
    # Like profiles, but over the scenarios that have any feed, and NaN where none has: a node's attributes per unit
    # of mass, its `define` names, and targets that have a `per`.
    ratios: dict[tuple[str, str], Array]
    overflow: dict[str, Array]  # by node, [period]: the mean mass that it passes on
    in_transit: dict[tuple[str, str], Array]  # by sender and receiver, [period]: the mean mass on its way at the end
    dumps: list[str]  # the nodes whose feed counts as waste
    ambiguous_irrs: int  # scenarios whose cash flow has several internal rates of return
    decided: Flowsheet | None  # under the plan's strategy; None if the problem has no strategic decisions
