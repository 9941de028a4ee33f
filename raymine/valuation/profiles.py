"""Risk profiles: each quantity's mean, P10, P50 and P90 by period, and how often each target is missed."""

from collections.abc import Iterator

import numpy as np

from raymine.jit import Array
from raymine.model.algebra import Value, apply, total
from raymine.model.business import TOP
from raymine.model.detail import Detail, Risk, Tally
from raymine.model.flowsheet import TOLERANCE, Flowsheet, Node, Target
from raymine.model.graph import quantities
from raymine.model.result import spread
from raymine.valuation.accounts import Scope, Term, TopScope
from raymine.valuation.finance import Finances
from raymine.valuation.flows import Period
from raymine.valuation.moment import Carried, Lot

Key = tuple[str, str]  # a location and a quantity
_BATCH = 2**16  # values whose percentiles are taken at once: few enough for the cache


class Recorder:
    """Gathers the profiles and the detail of a valuation, period by period.

    `profiles` has, by location and quantity, a [period, 4] array of the fields of a `Spread`.
    """

    def __init__(self, flowsheet: Flowsheet, scenarios: int, dumps: list[str]) -> None:
        self._flowsheet, self._count, self._dumps = flowsheet, scenarios, dumps
        self.profiles: dict[Key, Array] = {}
        self._ratios: dict[Key, Array] = {}
        self._overflow = {name: np.zeros(flowsheet.periods) for name, node in flowsheet.nodes.items() if node.overflow}
        self._in_transit: dict[tuple[str, str], Array] = {}
        self._chance = {name: np.zeros(flowsheet.periods) for name in flowsheet.targets}
        self._ever: dict[tuple[str, str], Array] = {}  # by name and side, [scenario]: whether it has been missed
        self._cost: dict[tuple[str, str], float] = {}
        self._ratio_misses: dict[tuple[str, str], Array] = {
            (name, limit.side): np.zeros((flowsheet.periods, 3))
            for name, target in flowsheet.targets.items()
            for limit in target.limits
            if target.per
        }

    def record(self, period: int, moved: Period, finances: Finances, whole: dict[str, Value]) -> None:
        """Record a period's flows. `whole` has further [scenario] quantities of the whole complex, by name."""
        everywhere = {**moved.scopes, TOP: TopScope(moved.now, moved.scopes)}
        with np.errstate(all="ignore"):
            values = dict(_list_quantities(self._flowsheet, everywhere, moved.carried))
            ratios = dict(_list_ratios(self._flowsheet, everywhere, moved.carried))
            self._record_ratio_misses(period, everywhere, moved.carried)
            own = finances._asdict() if self._flowsheet.business.has_finances else {}
            own |= {"cash": everywhere[TOP].cash} if self._flowsheet.top.cash else {}
            if self._flowsheet.nodes:
                ore, waste = _split_ore_and_waste(self._flowsheet, moved.scopes, self._dumps)
                own |= {"ore": ore, "waste": waste}
                ratios[TOP, "strip_ratio"] = waste / _keep_known(ore)
        values |= {name_total(self._flowsheet, name): value for name, value in own.items()}
        values |= {(TOP, name): value for name, value in whole.items()}
        self._store_spreads(self.profiles, period, values)
        self._store_spreads(self._ratios, period, ratios)
        for name, by_period in self._overflow.items():
            by_period[period] = np.mean(_find_overflow(self._flowsheet, moved.scopes, self._flowsheet.nodes[name]))
        for key, lot in moved.carried.items():
            if key[0] == "transit":
                on_route = self._in_transit.setdefault((key[1], key[3]), np.zeros(self._flowsheet.periods))
                on_route[period] += np.mean(lot[self._flowsheet.mass])

    def record_more(self, period: int, location: str, values: dict[str, Value]) -> None:
        """Record further [scenario] quantities of a location, by name."""
        self._store_spreads(self.profiles, period, {(location, name): value for name, value in values.items()})

    def record_misses(self, period: int, terms: list[Term]) -> None:
        """Record which scenarios miss each side of a target in a period, and what that costs."""
        missed = {name: np.zeros(self._count, bool) for name in self._chance}
        for term in terms:
            key, beyond = (term.name, term.limit.side), term.excess > term.tolerance
            if key not in self._ever:
                self._ever[key], self._cost[key] = np.zeros(self._count, bool), 0.0
            self._ever[key] |= beyond
            if term.name in missed:
                missed[term.name] |= beyond
            if term.limit.penalty is not None:
                price = term.limit.penalty[period] * self._flowsheet.risk_discount[period]
                self._cost[key] += float(np.mean(term.deviation**term.exponent) * price)
        for name, scenarios in missed.items():
            self._chance[name][period] = scenarios.mean()

    def _record_ratio_misses(self, period: int, scopes: dict[str, Scope], carried: Carried) -> None:
        for scope in scopes.values():
            for target in (target for target in scope.location.targets if target.per):
                of, per = (np.broadcast_to(own, self._count) for own in _measure_target(scope, target, carried))
                feed = np.abs(per)
                for limit in (limit for limit in target.limits if np.isfinite(limit.bound[period])):
                    allowed = limit.bound[period] * per
                    excess = of - allowed if limit.side == "over" else allowed - of
                    missed = (excess > TOLERANCE * np.abs(allowed).clip(min=1)) & (feed > TOLERANCE)
                    worst = (excess[missed] / feed[missed]).max(initial=0)
                    self._ratio_misses[target.name, limit.side][period] = (
                        excess[missed].sum(),
                        feed[missed].sum(),
                        worst,
                    )

    def _sum_risk(self, name: str) -> Risk:
        sides = [key for key in ((name, "under"), (name, "over")) if key in self._ever]
        ever = np.any([self._ever[key] for key in sides], axis=0)
        return Risk(self._chance[name], float(ever.mean()), sum((self._cost[key] for key in sides), 0.0))

    def detail(self, shape_cost: float, ambiguous_irrs: int) -> Detail:
        """All that was recorded besides the profiles. `shape_cost` is the discounted cost of the shape rules."""
        return Detail(
            risks={name: self._sum_risk(name) for name in self._chance},
            tallies={key: Tally(int(ever.sum()), self._cost[key]) for key, ever in self._ever.items() if ever.any()},
            ratio_misses=self._ratio_misses,
            shape_cost=shape_cost,
            ratios=self._ratios,
            overflow=self._overflow,
            in_transit=self._in_transit,
            dumps=self._dumps,
            ambiguous_irrs=ambiguous_irrs,
            decided=self._flowsheet if self._flowsheet.business.decisions else None,
        )

    def _store_spreads(self, profiles: dict[Key, Array], period: int, values: dict[Key, Value]) -> None:
        keys, rows = list(values), max(_BATCH // self._count, 1)
        for start in range(0, len(keys), rows):
            batch = keys[start : start + rows]
            table = np.empty((len(batch), self._count))
            for row, key in zip(table, batch, strict=True):
                row[:] = values[key]
            for key, four in zip(batch, _find_known_spreads(table), strict=True):
                if key not in profiles:
                    profiles[key] = np.zeros((self._flowsheet.periods, 4))
                profiles[key][period] = four


def _find_known_spreads(table: Array) -> Array:
    """[row, 4]: the fields of a `Spread` for each row of a [row, scenario] table. Values that are NaN do not count."""
    is_known = ~np.isnan(table)
    if is_known.all():
        return spread(table, may_reorder=True)
    figures, is_whole = np.full((len(table), 4), np.nan), is_known.all(axis=1)
    figures[is_whole] = spread(table[is_whole])
    for partly in np.flatnonzero(is_known.any(axis=1) & ~is_whole):
        figures[partly] = spread(table[partly, is_known[partly]])
    return figures


def profile_keys(flowsheet: Flowsheet) -> dict[str, Key]:
    """By target or capacity, the location and quantity of its profile."""
    keys = {target.name: _make_target_key(own.name, target) for own in flowsheet.locations for target in own.targets}
    nodes = flowsheet.nodes.values()
    return keys | {target.name: (node.name, each) for node in nodes for each, target in node.capacity.items()}


def name_total(flowsheet: Flowsheet, name: str) -> Key:
    """The profile of a figure of the whole complex, such as `tax`, or of the top level's own `cash`.

    A name that the user has defined there stays the user's.
    """
    return TOP, f"{TOP}.{name}" if name == "cash" or name in flowsheet.top.define else name


def _make_target_key(location: str, target: Target) -> Key:
    return location, "target" + target.name[len(location) :]


def _measure_target(scope: Scope, target: Target, carried: Carried) -> tuple[Value, Value]:
    """Its `of` and its `per`. `carried` has the accounts at the period's end."""
    if target.is_cumulative:
        of, per = (carried["account", side, target.name][0] for side in ("of", "per"))
    else:
        of, per = scope.evaluate(target.of), scope.evaluate(target.per)
    return of, per if target.per else 1.0


def _list_quantities(flowsheet: Flowsheet, scopes: dict[str, Scope], carried: Carried) -> Iterator[tuple[Key, Value]]:
    for name, scope in scopes.items():
        if name == TOP:
            yield from (((name, quantity), scope.look_up(quantity)) for quantity in scope.location.define)
        else:
            names = quantities(flowsheet, scope.location)
            shown = [each for each in names if flowsheet.destinations(name) or not each.startswith("out.")]
            yield from (((name, quantity), scope.look_up(quantity)) for quantity in shown)
            if "cash" not in shown:
                yield (name, "cash"), scope.cash
        for line, expression in scope.location.cash_lines.items():
            yield (name, f"cash.{line}"), scope.now.while_open(name, scope.evaluate(expression))
        for target in scope.location.targets:
            yield _make_target_key(name, target), apply("/", *_measure_target(scope, target, carried))
        if name in flowsheet.nodes:
            yield from (
                ((name, quantity), mass) for quantity, mass in _list_origins(flowsheet, scope.flows.own).items()
            )


def _list_origins(flowsheet: Flowsheet, lot: Lot) -> dict[str, Value]:
    """Each attribute by mine and by material. Apart from the mass, one is left out where there is none of it."""
    origins: dict[str, Value] = {}
    count = len(flowsheet.materials) + 1
    for attribute, name in enumerate(flowsheet.attributes):
        *by_material, from_opening = lot[len(flowsheet.attributes) + attribute * count :][:count]
        is_mass = attribute == flowsheet.mass
        for material, amount in zip(flowsheet.materials, by_material, strict=True):
            if material.to and (is_mass or np.any(amount)):
                origins[f"from.{material.mine}.{name}"] = origins.get(f"from.{material.mine}.{name}", 0.0) + amount
                origins[f"from.{material.mine}.{material.name}.{name}"] = amount
        if any(node.pile and node.pile.opening for node in flowsheet.nodes.values()):
            origins[f"from.opening.{name}"] = from_opening
    return origins


def _split_ore_and_waste(flowsheet: Flowsheet, scopes: dict[str, Scope], dumps: list[str]) -> tuple[Value, Value]:
    """The mass that is mined. Waste is what goes to a dump, straight away or as overflow."""
    mines = [scopes[name].flows for name in flowsheet.mines]
    waste = total(flows.sent[name][flowsheet.mass] for flows in mines for name in dumps if name in flows.sent)
    for node in flowsheet.nodes.values():
        if node.overflow in dumps and node.name not in dumps:
            waste = waste + _find_overflow(flowsheet, scopes, node)
    return np.maximum(total(flows.own[flowsheet.mass] for flows in mines) - waste, 0.0), waste


def _keep_known(amount: Value) -> Value:
    """NaN in place of what is too little to divide by."""
    return np.where(np.abs(amount) > TOLERANCE, amount, np.nan)


def _list_ratios(flowsheet: Flowsheet, scopes: dict[str, Scope], carried: Carried) -> Iterator[tuple[Key, Value]]:
    for name, scope in scopes.items():
        for target in scope.location.targets:
            if target.per is not None:
                of, per = _measure_target(scope, target, carried)
                yield _make_target_key(name, target), of / _keep_known(per)
        if name in flowsheet.nodes and not flowsheet.nodes[name].pile:
            mass = _keep_known(scope.flows.own[flowsheet.mass])
            yield from (((name, each), scope.look_up(each) / mass) for each in flowsheet.attributes)
            yield from (((name, each), scope.look_up(each) + 0.0 * mass) for each in scope.location.define)


def _find_overflow(flowsheet: Flowsheet, scopes: dict[str, Scope], node: Node) -> Value:
    """The mass of a node's direct feed that it did not take."""
    flows = scopes[node.name].flows
    assert flows.direct is not None
    piles = [name for name, other in flowsheet.nodes.items() if any(each.rule == "fill" for each in other.streams)]
    filled = sum(lot[flowsheet.mass] for pile in piles if (lot := scopes[pile].flows.sent.get(node.name)))
    return flows.direct[flowsheet.mass] + filled - flows.own[flowsheet.mass]
