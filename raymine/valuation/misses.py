"""Deviations from targets for reports: how far a plan misses each limit, in the units of that limit."""

from typing import NamedTuple

from raymine.model.expressions import Expression
from raymine.model.flowsheet import Flowsheet, Target
from raymine.model.result import Figures

UNNAMED = "units of the target"


class Miss(NamedTuple):
    """One side of a target that some scenario misses.

    For a plain quantity, `size` is the deviation: the mean over all scenarios, added up over the periods. The deviation
    of a ratio counts its numerator, such as tonnes of sulphur, which cannot be set against a grade. So its `size` is
    how far the ratio lies beyond the limit in the periods and scenarios that miss it, weighted by their feed.
    """

    name: str
    side: str  # "under" or "over"
    size: float
    unit: str
    worst: float | None  # the largest miss of a ratio in any period and scenario; None for a plain quantity
    scenarios: int  # that miss it in any period
    cost: float  # the mean discounted penalty
    is_hard: bool


def list_misses(flowsheet: Flowsheet, figures: Figures) -> list[Miss]:
    """Every side of a target that is missed: hard limits first, and then the costliest. The figures need profiles."""
    assert figures.detail
    misses = []
    for (name, side), tally in figures.detail.tallies.items():
        size, worst = figures.deviations[name][side], None
        target = flowsheet.targets.get(name)  # a closed node's feed is a hard limit, but no target
        unit = unit_of(target) if target else flowsheet.attributes[flowsheet.mass]
        if target and target.per:
            deviation, feed, largest = figures.detail.ratio_misses[name, side].T
            if feed.any():
                size, worst = float(deviation.sum() / feed.sum()), float(largest.max())
            else:  # it is missed only where there is nothing to divide by
                unit = _guess_unit(target.of)
        is_hard = not target or any(limit.side == side and limit.penalty is None for limit in target.limits)
        misses.append(Miss(name, side, size, unit, worst, tally.scenarios, tally.cost, is_hard))
    return sorted(misses, key=lambda miss: (not miss.is_hard, -miss.cost, -miss.scenarios))


def unit_of(target: Target) -> str:
    """The unit of a target, as far as the names in it tell, or else UNNAMED."""
    if target.per:
        return " / ".join(dict.fromkeys([_guess_unit(target.of), _guess_unit(target.per)]))
    if any("stock." in name for name in target.of.names):
        return f"{_guess_unit(target.of)} at the period's end"
    return _guess_unit(target.of)


def _guess_unit(expression: Expression) -> str:
    names = {name.rpartition(".")[2] for name in expression.names}
    is_sum = all(kind == "name" or (kind == "operation" and sign in "+-") for kind, sign, _ in expression.code)
    return names.pop() if len(names) == 1 and is_sum else UNNAMED
