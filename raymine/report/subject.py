"""A run as the parts of its report see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raymine.jit import Array
from raymine.model.detail import Detail
from raymine.model.flowsheet import Flowsheet, Node, Target
from raymine.model.problem import Problem
from raymine.model.result import Figures, Result
from raymine.report.wording import name_money
from raymine.valuation.mineability import Mineability, measure_mineability
from raymine.valuation.profiles import profile_keys

MEAN, P10, P50, P90 = range(4)  # the columns of a profile


def mass_of(problem: Problem) -> str | None:
    """The attribute that tells how much material there is. MineLib's first is a value, which does not."""
    name = problem.flowsheet.attributes[problem.flowsheet.mass]
    return name if name == "tonnes" or problem.amounts[:, 0, problem.flowsheet.mass].min() >= 0 else None


def detail_of(figures: Figures) -> Detail:
    assert figures.detail, "a report needs figures with profiles"
    return figures.detail


@dataclass(frozen=True)
class Subject:
    problem: Problem
    result: Result

    def __post_init__(self) -> None:
        object.__setattr__(self, "problem", self.problem.under(self.result.plan.strategy))

    @property
    def flowsheet(self) -> Flowsheet:
        return self.problem.flowsheet

    @property
    def money(self) -> str:
        return name_money(self.flowsheet)

    @property
    def length(self) -> str:
        return self.flowsheet.units.get("length", "model units")

    def unit(self, name: str) -> str:
        """That of an attribute, or else its name."""
        return self.flowsheet.units.get(name, name)

    def label(self, name: str) -> str:
        """A name with its unit, if it has one."""
        return f"{name} ({self.flowsheet.units[name]})" if name in self.flowsheet.units else name

    @cached_property
    def shadow_prices(self) -> dict[str, Array]:
        """By maximum on a plain quantity that has any: [period], about what a unit more of it would add to the NPV."""
        found = {}
        for name, target in self.flowsheet.targets.items():
            prices = self.result.shadow_prices.get((name, "over"))
            if prices is not None and not target.per:
                own = (-np.diff(prices, append=0.0)).clip(min=0) if target.is_cumulative else prices
                found[name] = np.where(self.flowsheet.is_open(self.target_keys[name][0]), own, 0.0)
        return {name: own for name, own in found.items() if own.any()}

    @property
    def detail(self) -> Detail:
        return detail_of(self.result)

    @property
    def scenario_sets(self) -> dict[bool, Figures]:
        """The figures, by whether their scenarios are held out."""
        return {False: self.result} | ({True: self.result.holdout} if self.result.holdout else {})

    @cached_property
    def periods(self) -> Array:
        return np.arange(1, self.problem.periods + 1)

    @cached_property
    def mass(self) -> str | None:
        return mass_of(self.problem)

    @cached_property
    def mineability(self) -> list[Mineability]:
        return list(measure_mineability(self.problem, self.result.plan.period, by_mass=self.mass is not None))

    @cached_property
    def plants(self) -> list[Node]:
        """The nodes that are neither piles nor dumps."""
        return [node for node in self.flowsheet.nodes.values() if not node.pile and not self._is_dump(node)]

    @cached_property
    def products(self) -> list[Node]:
        """The nodes at the port."""
        return (
            [self.flowsheet.nodes[name] for name in self.flowsheet.transport.port] if self.flowsheet.transport else []
        )

    @cached_property
    def only_costs(self) -> bool:
        """Whether nothing earns, so that the best plan is the cheapest."""
        cash = [self.mean(location.name, "cash") for location in self.flowsheet.locations]
        return bool(np.max(cash) <= 0 and np.min(cash) < 0)

    def _is_dump(self, node: Node) -> bool:
        is_plain = not (node.capacity or node.targets or node.streams or node.define or self.minded(node))
        return is_plain and self.mean(node.name, "cash").sum() <= 0

    def minded(self, node: Node) -> list[str]:
        """The attributes, the mass aside, that a node's expressions read."""
        used = [node.cash, *node.define.values()]
        used += [side for target in (*node.targets, *node.capacity.values()) for side in (target.of, target.per)]
        used += [expression for stream in node.streams for expression in (stream.carries or {}).values()]
        names = {name for expression in used if expression for name in expression.names}
        return [name for name in self.flowsheet.attributes if name in names and name != self.mass]

    def mean(self, location: str, quantity: str) -> Array:
        return self.result.profiles[location, quantity][:, MEAN]

    def profile_of(self, target: Target, figures: Figures) -> Array:
        """[period, 4] of what a target or capacity bounds; NaN for a ratio with no feed."""
        key = self.target_keys[target.name]
        return detail_of(figures).ratios[key] if target.per else figures.profiles[key]

    @cached_property
    def target_keys(self) -> dict[str, tuple[str, str]]:
        """By target, the location and quantity of its profile."""
        return profile_keys(self.flowsheet)
