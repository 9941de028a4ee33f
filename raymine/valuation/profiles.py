"""Risk profiles: each quantity's mean, P10, P50 and P90 by period, and how often each target is missed."""

from collections.abc import Iterator

import numpy as np

from raymine.jit import Array
from raymine.model.algebra import Value, apply
from raymine.model.detail import Detail, Risk, Tally
from raymine.model.flowsheet import TOLERANCE, TOP, Flowsheet, Node, Target
from raymine.model.graph import quantities
from raymine.model.result import spread
from raymine.valuation.accounts import Lot, Scope, Term, TopScope
from raymine.valuation.flows import Period

Key = tuple[str, str]  # a location and a quantity
_BATCH = 2**16  # values whose percentiles are taken at once: few enough for the cache


class Recorder:
    """Gathers the profiles and the detail of a valuation, period by period.

    `profiles` has, by location and quantity, a [period, 4] array of the fields of a `Spread`.
    """

    def __init__(self, flowsheet: Flowsheet, scenarios: int) -> None:
        self._flowsheet, self._count = flowsheet, scenarios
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

    def record(self, period: int, moved: Period, whole: dict[str, Value]) -> None:
        """Record a period's flows. `whole` has further [scenario] quantities of the whole complex, by name."""
        everywhere = {**moved.scopes, TOP: TopScope(moved.now, moved.scopes)}
        with np.errstate(all="ignore"):
            values = dict(_list_quantities(self._flowsheet, everywhere)) | {
                (TOP, name): each for name, each in whole.items()
            }
            ratios = dict(_list_ratios(self._flowsheet, everywhere))
            self._record_ratio_misses(period, everywhere)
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

    def _record_ratio_misses(self, period: int, scopes: dict[str, Scope]) -> None:
        for scope in scopes.values():
            for target in (target for target in scope.location.targets if target.per):
                of, per = (np.broadcast_to(scope.evaluate(own), self._count) for own in (target.of, target.per))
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

    def detail(self, shape_cost: float) -> Detail:
        """All that was recorded besides the profiles. `shape_cost` is the discounted cost of the shape rules."""
        return Detail(
            risks={name: self._sum_risk(name) for name in self._chance},
            tallies={key: Tally(int(ever.sum()), self._cost[key]) for key, ever in self._ever.items() if ever.any()},
            ratio_misses=self._ratio_misses,
            shape_cost=shape_cost,
            ratios=self._ratios,
            overflow=self._overflow,
            in_transit=self._in_transit,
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


def _make_target_key(location: str, target: Target) -> Key:
    return location, "target" + target.name[len(location) :]


def _list_quantities(flowsheet: Flowsheet, scopes: dict[str, Scope]) -> Iterator[tuple[Key, Value]]:
    for name, scope in scopes.items():
        if name != TOP:
            names = quantities(flowsheet, scope.location)
            shown = [each for each in names if flowsheet.destinations(name) or not each.startswith("out.")]
            yield from (((name, quantity), scope.look_up(quantity)) for quantity in shown)
            if "cash" not in shown:
                yield (name, "cash"), scope.evaluate(scope.location.cash)
        for target in scope.location.targets:
            per = 1.0 if target.per is None else scope.evaluate(target.per)
            yield _make_target_key(name, target), apply("/", scope.evaluate(target.of), per)
        if name in flowsheet.nodes:
            yield from (
                ((name, quantity), mass) for quantity, mass in _list_origins(flowsheet, scope.flows.own).items()
            )


def _list_origins(flowsheet: Flowsheet, lot: Lot) -> dict[str, Value]:
    mass = flowsheet.attributes[flowsheet.mass]
    *by_material, from_opening = lot[len(flowsheet.attributes) :]
    origins: dict[str, Value] = {}
    for material, amount in zip(flowsheet.materials, by_material, strict=True):
        if material.to:
            origins[f"from.{material.mine}.{mass}"] = origins.get(f"from.{material.mine}.{mass}", 0.0) + amount
            origins[f"from.{material.mine}.{material.name}.{mass}"] = amount
    if any(node.pile and node.pile.opening for node in flowsheet.nodes.values()):
        origins[f"from.opening.{mass}"] = from_opening
    return origins


def _list_ratios(flowsheet: Flowsheet, scopes: dict[str, Scope]) -> Iterator[tuple[Key, Value]]:
    def known(amount: Value) -> Value:
        return np.where(np.abs(amount) > TOLERANCE, amount, np.nan)

    for name, scope in scopes.items():
        for target in scope.location.targets:
            if target.per is not None:
                yield _make_target_key(name, target), scope.evaluate(target.of) / known(scope.evaluate(target.per))
        if name in flowsheet.nodes and not flowsheet.nodes[name].pile:
            mass = known(scope.flows.own[flowsheet.mass])
            yield from (((name, each), scope.look_up(each) / mass) for each in flowsheet.attributes)
            yield from (((name, each), scope.look_up(each) + 0.0 * mass) for each in scope.location.define)


def _find_overflow(flowsheet: Flowsheet, scopes: dict[str, Scope], node: Node) -> Value:
    """The mass of a node's direct feed that it did not take."""
    flows = scopes[node.name].flows
    assert flows.direct is not None
    piles = [name for name, other in flowsheet.nodes.items() if any(each.rule == "fill" for each in other.streams)]
    filled = sum(lot[flowsheet.mass] for pile in piles if (lot := scopes[pile].flows.sent.get(node.name)))
    return flows.direct[flowsheet.mass] + filled - flows.own[flowsheet.mass]
