"""A problem file's keys on time and money, to a `Business`."""

from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import numpy as np

from raymine.errors import Faults, listed, suggest
from raymine.formats.document import YamlLocation
from raymine.formats.problem.by_period import by_period
from raymine.jit import Array
from raymine.model import graph, schema
from raymine.model.business import TOP, Business, Investment, Life, Mode, Stated, Tax, find_stated
from raymine.model.expressions import Expression
from raymine.model.flowsheet import Flowsheet, list_known

_CASH_POINTS = {"end": 1.0, "middle": 0.5, "start": 0.0}
_MOST_CORNERS = 4096  # combinations of decisions under which a limit is tried out
_ALLOWED = "parameters without paths, investments, modes' parameters, `period` and `period_length`"

Parse = Callable[[str, YamlLocation], Expression]


class BusinessReader:
    """Reads `business`, and then the limits, which may depend on its decisions."""

    def __init__(
        self, spec: schema.ProblemFile, root: YamlLocation, parameters: dict[str, Array], parse: Parse, faults: Faults
    ) -> None:
        self._spec, self._root, self._parameters, self._parse, self._faults = spec, root, parameters, parse, faults
        self._attributes = tuple(name for mine in spec.mines.values() for name in mine.attributes)
        keys: dict[str, Any] = {
            "period_length": self._read_lengths(),
            "cash_point": _CASH_POINTS[spec.discounting],
            "initial_capital": spec.initial_capital,
            "capital": None if spec.capital is None else parse(spec.capital, root / "capital"),
            "tax": Tax(spec.tax.rate, spec.tax.depreciation or 0.0) if spec.tax else None,
            "investments": {name: self._read_investment(name, own) for name, own in spec.investments.items()},
            "modes": {name: self._read_mode(name, options) for name, options in spec.modes.items()},
        }
        self.business = Business(**keys)  # which a `fixed_cost` may read
        self.business = Business(**keys, lives=dict(self._read_lives()))
        self._check_names()
        self._check_tax()

    def _refuse(self, spot: YamlLocation, message: str) -> None:
        self._faults.add(spot.error(message))

    def _read_by_period(self, value: Any, spot: YamlLocation, least: float = 0.0) -> Array:
        with self._faults.noted():
            return by_period(value, self._spec.periods, spot, least=least)
        return np.ones(self._spec.periods)

    def _read_lengths(self) -> Array | None:
        lengths = self._read_by_period(self._spec.period_length, self._root / "period_length")
        if lengths.min() <= 0 or lengths.max() > schema.MOST_YEARS:
            remedy = f"Give years, above 0 and up to {schema.MOST_YEARS}: 0.25 for a quarter."
            self._refuse(self._root / "period_length", f"is {lengths.min() and lengths.max():g}. {remedy}")
            return None
        return None if (lengths == 1).all() else lengths

    def _read_investment(self, name: str, spec: schema.Investment) -> Investment:
        cost = self._read_by_period(spec.cost, self._root / "investments" / name / "cost")
        return Investment(cost, spec.lead, spec.lasts or self._spec.periods, spec.max)

    def _read_mode(self, name: str, options: dict[str, dict[str, Any]]) -> Mode:
        spot, names = self._root / "modes" / name, dict.fromkeys(key for own in options.values() for key in own)
        for option, own in options.items():
            if lacking := [key for key in names if key not in own]:
                self._refuse(spot / option, f"lacks {listed(lacking)}. Let every option set the same parameters.")
        tables = {
            key: [
                self._read_by_period(own.get(key, 1), spot / option / key, -np.inf) for option, own in options.items()
            ]
            for key in names
        }
        return Mode(tuple(options), {key: np.array(rows) for key, rows in tables.items()})

    def _read_lives(self) -> list[tuple[str, Life]]:
        spec, root = self._spec, self._root
        places: list[tuple[str, schema.Location, YamlLocation]] = [(TOP, spec, root)]
        places += [(name, mine, root / "mines" / name) for name, mine in spec.mines.items()]
        places += [(name, node, root / "nodes" / name) for name, node in spec.nodes.items()]
        lives = []
        for name, life, spot in ((name, own.life, spot / "life") for name, own, spot in places if own.life):
            if spec.transport and name == TOP:
                self._refuse(spot, "cannot go with `transport`, since trains run to the end. Give it to the mines.")
            with self._faults.noted():
                fixed_cost = self.read_stated(life.fixed_cost, spot / "fixed_cost", least=0.0)
                costs = (
                    self._read_by_period(getattr(life, key), spot / key) for key in ("opening_cost", "closure_cost")
                )
                lives.append((name, Life(fixed_cost, *costs)))
        return lives

    def _check_names(self) -> None:
        taken = dict.fromkeys(self._parameters, "a parameter") | dict.fromkeys(self._attributes, "an attribute")
        taken["period"] = "the period"
        named = [(name, self._root / "investments" / name, "an investment") for name in self.business.investments]
        for name, mode in self.business.modes.items():
            spot = self._root / "modes" / name
            named += [(key, spot / mode.options[0] / key, f"a parameter of `{name}`") for key in mode.parameters]
            if self.business.decisions.count(name) > 1:
                self._refuse(spot, "has the name of another decision. Rename it.")
        for name, spot, kind in named:
            if name in taken:
                self._refuse(spot, f"has the name of {taken[name]}. Rename one of them.")
            taken[name] = kind

    def _check_tax(self) -> None:
        business, spot = self.business, self._root / "tax"
        if not self._spec.tax:
            return
        if self._spec.transport:
            self._refuse(spot, "cannot go with `transport`, whose costs it would not deduct. Put it in `cash`.")
        opens = any(life.opening_cost.any() for life in business.lives.values())
        spends = business.initial_capital or business.capital or business.investments or opens
        if spends and self._spec.tax.depreciation is None:
            self._refuse(
                spot, "lacks `depreciation`, which capital needs. Give it in years, or 0 to deduct it at once."
            )

    def list_known(self, levels: Array | None = None) -> dict[str, Array]:
        """As `Flowsheet.known`, at some [..., period, decision] levels. Without those, no decision is known."""
        return list_known(self.business, self._parameters, self._attributes, self._spec.periods, levels)

    def read_stated(self, value: Any, spot: YamlLocation, least: float = -np.inf, allow: float | None = None) -> Stated:
        """A value by period, or an expression. That stays one only if it reads a decision. See `by_period`."""
        if not isinstance(value, str):
            return by_period(value, self._spec.periods, spot, least=least, allow=allow)
        expression, setters, known = self._parse(value, spot), self.business.setters, self.list_known()
        for name in (name for name in expression.names if name not in known and name not in setters):
            if name in self._parameters or name.rpartition(".")[2] in self._attributes:
                kind = "has paths" if name in self._parameters else "depends on what flows"
                remedy = "" if name in self._parameters else ", or move that into a target's `of` or `per`, or `cash`"
                raise spot.error(f"uses `{name}`, which {kind}. Use only {_ALLOWED}{remedy}.")
            raise spot.error(f"uses `{name}`, which is not among the {_ALLOWED}. {suggest(name, [*known, *setters])}")
        graph.check_names([expression], expression.names)
        columns = sorted({setters[name] for name in expression.names if name in setters})
        values = find_stated(expression, self.list_known(self._list_corners(columns)) if columns else known)
        for row in np.unique(values.reshape(-1, self._spec.periods), axis=0):
            by_period(row.tolist(), self._spec.periods, spot, least=least, allow=allow)
        return expression if columns else values

    def _list_corners(self, columns: list[int]) -> Array:
        """[corner, period, decision]: levels with each option of those modes, and few or all of those investments."""
        highest, investments = self.business.highest, len(self.business.investments)
        choices = [{0, 1, highest[at]} if at < investments else range(highest[at] + 1) for at in columns]
        chosen = [corner for corner, _ in zip(product(*choices), range(_MOST_CORNERS), strict=False)]
        levels = np.zeros((len(chosen), self._spec.periods, len(highest)), np.int64)
        levels[:, :, columns] = np.array(chosen)[:, None]
        return levels

    def check_use(self, flowsheet: Flowsheet) -> None:
        """Refuse decisions that nothing reads, and units of nothing."""
        read = {name for expression in graph.list_expressions(flowsheet) for name in expression.names}
        remedy = "Use it in a limit or in `cash`, or remove it."
        for name in self.business.investments:
            if name not in read:
                self._refuse(self._root / "investments" / name, f"is read by nothing, so it would only cost. {remedy}")
        for name, mode in self.business.modes.items():
            if not read & mode.parameters.keys():
                self._refuse(self._root / "modes" / name, f"sets no parameter that anything reads. {remedy}")
        self._check_units(flowsheet, self._spec.units)

    def _check_units(self, flowsheet: Flowsheet, units: Mapping[str, str]) -> None:
        known = ["currency", "length", *flowsheet.attributes, *flowsheet.parameters, *self.business.setters]
        known += [name for location in flowsheet.locations for name in location.define]
        for name in units:
            if name not in known:
                self._refuse(self._root / "units" / name, f"names nothing in the problem. {suggest(name, known)}")
