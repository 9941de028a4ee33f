"""What a plan is worth, with its risk."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.detail import Detail
from raymine.model.plan import Plan
from raymine.model.risk import Risk

RUN_FORMAT = 1


@dataclass(frozen=True)
class Progress:
    """Where a run stands at one moment."""

    phase: str
    seconds: float = 0.0  # on the run's clock
    done: float = 0.0  # the share of the budget that is spent
    objective: float | None = None  # of the best feasible plan so far
    bound: float | None = None
    moves: int = 0  # valued so far
    islands: tuple[float | None, ...] = ()  # each one's best objective, where there are several
    exchange: float = 0.0  # the share of the islands' time that has not gone to searching


class Spread(NamedTuple):
    """A figure over scenarios. P10 is the value that 10 % of them fall below."""

    mean: float
    p10: float
    p50: float
    p90: float


class Percentiles(NamedTuple):
    """Like a `Spread`, for a figure that some scenarios lack. A percentile that falls among those is None."""

    p10: float | None
    p50: float | None
    p90: float | None


def spread(values: Array, may_reorder: bool = False) -> Array:
    """The four figures of a `Spread` over the last axis, as the last axis."""
    mean = values.mean(axis=-1)
    return np.stack([mean, *np.percentile(values, [10, 50, 90], axis=-1, overwrite_input=may_reorder)], axis=-1)


@dataclass(frozen=True, kw_only=True, eq=False)
class Figures:
    """A plan's value on a set of scenarios."""

    objective: float  # the mean value or, under `risk`, its blend with the CVaR
    npv: Spread
    penalty: float
    deviations: dict[str, dict[str, float]]  # by "LOCATION.TARGET", then "under" and "over"
    scenarios: int
    violations: tuple[str, ...] = ()  # a sentence for each broken slope rule or hard limit
    profiles: dict[tuple[str, str], Array] = field(default_factory=dict, repr=False)  # [period, the Spread's four]
    outcomes: Array = field(default_factory=lambda: np.empty((0, 2)), repr=False)  # [scenario, (NPV, value)]
    detail: Detail | None = field(default=None, repr=False)  # where there are profiles
    irr: Percentiles | None = None  # these two also need profiles
    payback: Percentiles | None = None
    risk: Risk | None = field(default=None, repr=False)  # the problem's
    cvar: float | None = None  # of the scenarios' values, if there is `risk`

    @property
    def mean_value(self) -> float:
        return self.npv.mean - self.penalty

    @property
    def contributions(self) -> Array:
        """[scenario]: terms whose mean is the objective. Without `risk` they are the scenarios' values."""
        return self.risk.find_contributions(self.outcomes[:, 1]) if self.risk else self.outcomes[:, 1]

    @property
    def feasible(self) -> bool:
        return not self.violations

    def summary(self) -> dict[str, Any]:
        return {
            "objective": self.objective,
            "feasible": self.feasible,
            "npv": self.npv._asdict(),
            "irr": self.irr._asdict() if self.irr else None,
            "payback": self.payback._asdict() if self.payback else None,
            "penalty": self.penalty,
            "cvar": self.cvar,
            "deviations": self.deviations,
            "scenarios": self.scenarios,
            "violations": list(self.violations),
        }


class IslandFigures(NamedTuple):
    """What one island did in a search."""

    method: str
    objective: float | None  # of its best plan, if that is feasible
    records: int
    adopted: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(Figures):
    """A plan with its figures, as `solve` and `evaluate` return it. Money is in the problem's own unit.

    Attributes:
        plan: The `Plan`.
        objective: The mean NPV less the mean penalties. With `risk`, it is the blend of that and `cvar`.
        feasible: Whether slopes, `earliest`, `edges: closed` and all hard limits hold in every scenario.
        violations: A sentence for each of those that does not.
        npv: The discounted cash after capital and tax, with the attributes `mean`, `p10`, `p50` and `p90`.
        irr: The internal rate of return as a fraction, with the attributes `p10`, `p50` and `p90`, each None if its
            scenario has no such rate. None if nothing is spent first, or if a scenario has several rates.
        payback: Likewise, the years until the undiscounted cash has repaid what was spent first.
        penalty: The mean of the discounted penalties.
        cvar: The mean NPV less penalties in the worst scenarios, whose share is the `tail` of `risk`. None without it.
        deviations: By a target's name, such as `mill.feed`, and then by `under` and `over`: how far it is missed, as
            the mean over scenarios summed over periods.
        scenarios: How many scenarios the figures cover: all that are not held out.
        profiles: By `(location, quantity)`, an array with a row per period and the columns mean, P10, P50 and P90.
        bound: A value that no plan's objective can exceed. None unless one is proven and the plan is feasible.
        gap: The bound less the objective, as a fraction of the larger of their sizes. None without a bound.
        holdout: The attributes from `objective` to `scenarios` on the held-out scenarios. None if there are none.
        method: The search method's name, or `evaluate`.
        settings: The method's settings, defaults included.
        seed: The search's seed. None from `evaluate`.
        islands: How many islands searched. None from `evaluate`.
        by_island: For each of them, its `method`, its best `objective`, how many `records` it set and how many plans it
            `adopted`. Empty from `evaluate`.
        seconds: The job's time, without reading, compiling and writing.
        interrupted: Whether a signal ended the search.
        notes: All warnings, and sentences for the reader, such as why there is no bound.

    All but `plan` and `profiles` are also keys of `summary.json`. Its constructor and other attributes are internal.
    """

    plan: Plan
    bound: float | None = None
    holdout: Figures | None = None
    method: str
    seed: int | None = None
    settings: dict[str, object] = field(default_factory=dict)
    islands: int | None = None
    by_island: tuple[IslandFigures, ...] = ()
    history: tuple[Progress, ...] = field(default=(), repr=False)
    seconds: float = 0.0
    interrupted: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()  # those of the notes that warn
    # By target and side, [period]: about what a unit more of room would add to the objective, where the search knows.
    shadow_prices: dict[tuple[str, str], Array] = field(default_factory=dict, repr=False)

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.bound) if self.feasible and self.bound is not None else None

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        return {
            "format": RUN_FORMAT,
            **super().summary(),
            "bound": self.bound,
            "gap": self.gap,
            "holdout": self.holdout.summary() if self.holdout else None,
            "method": self.method,
            "settings": self.settings,
            "seed": self.seed,
            "islands": self.islands,
            "by_island": [each._asdict() for each in self.by_island],
            "seconds": self.seconds,
            "interrupted": self.interrupted,
            "notes": list(self.notes),
        }


def relative_gap(objective: float, bound: float) -> float:
    return 0.0 if bound == objective else (bound - objective) / max(abs(bound), abs(objective))
