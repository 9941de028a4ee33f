"""A problem file's economics and routing to a `Flowsheet`."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from raymine.errors import Faults, suggest
from raymine.formats.document import YamlLocation
from raymine.formats.problem.business import BusinessReader
from raymine.formats.problem.by_period import by_period
from raymine.formats.problem.price_models import draw_paths
from raymine.formats.problem.price_paths import read_paths
from raymine.formats.problem.transport import read_transport
from raymine.jit import Array
from raymine.model import graph, schema
from raymine.model.business import TOP, Stated, find_stated
from raymine.model.expressions import FUNCTIONS, Expression, add_expressions, parse
from raymine.model.flowsheet import (
    Flowsheet,
    Limit,
    Location,
    Material,
    Node,
    Reaction,
    Stockpile,
    Stream,
    Target,
    find_cash_years,
)
from raymine.model.forms import part_of
from raymine.model.risk import Risk
from raymine.model.strategy import apply_strategy


def read_curves(spec: schema.ProblemFile, root: YamlLocation, faults: Faults) -> dict[str, Array]:
    curves = {name: np.array(points, float) for name, points in spec.curves.items()}
    for name, points in curves.items():
        spot = root / "curves" / name
        if name in FUNCTIONS:
            faults.add(spot.error("has the name of a function. Rename it."))
        if (np.diff(points[:, 0]) <= 0).any():
            faults.add(spot.error("has x values that do not rise. List its points from left to right."))
    return curves


def read_flowsheet(spec: schema.ProblemFile, root: YamlLocation, curves: dict[str, Array], faults: Faults) -> Flowsheet:
    """Faulty parts are left out or have a stand-in, so the result is only of use for finding more faults."""
    reader = _Reader(spec, root, curves, faults)
    flowsheet = reader.read()
    with faults.noted():
        if reader.is_whole:
            graph.check(flowsheet)
    if not faults:
        reader.money.check_use(flowsheet)
    reader.check_block_piles(flowsheet)
    with faults.noted():
        if spec.transport and reader.is_whole:
            flowsheet = replace(flowsheet, transport=read_transport(spec.transport, root, flowsheet))
    return flowsheet


class _Reader:
    def __init__(self, spec: schema.ProblemFile, root: YamlLocation, curves: dict[str, Array], faults: Faults) -> None:
        self.spec, self.root, self.curves, self.periods, self.faults = spec, root, curves, spec.periods, faults
        self.is_whole = True  # whether every location has its own name
        self.attributes = tuple(dict.fromkeys(name for mine in spec.mines.values() for name in mine.attributes))
        self.parameters = {name: np.ones(self.periods) for name in spec.parameters if name not in self.attributes}
        for name in spec.parameters:
            with faults.noted():
                self.parameters[name] = self.parameter(name, root / "parameters" / name)
        self.money = BusinessReader(spec, root, self.parameters, self.parse, faults)
        self.business = self.money.business
        with faults.noted():
            self.draw_modelled_paths()
        self.strategy = self.business.make_strategy(self.periods, is_open=True)

    def refuse(self, spot: YamlLocation, message: str) -> None:
        self.faults.add(spot.error(message))

    def read(self) -> Flowsheet:
        spec, root = self.spec, self.root
        for section, names in (("mines", spec.mines), ("nodes", spec.nodes)):
            for name in names:
                if name == TOP or not name.strip() or (section == "nodes" and name in spec.mines):
                    cause = "a mine has" if name in spec.mines and section == "nodes" else "is reserved"
                    self.refuse(root / section / name, f"has a name that {cause}. Rename it.")
                    self.is_whole = False
        for name, mine in spec.mines.items():
            if "period" in mine.attributes:
                self.refuse(root / "mines" / name / "attributes" / "period", "has a reserved name. Rename it.")
        exponent = find_cash_years(self.business, self.periods)
        risk_rate = spec.discount_rate if spec.risk_discount_rate is None else spec.risk_discount_rate
        flowsheet = Flowsheet(
            attributes=self.attributes,
            discount=(1.0 + spec.discount_rate) ** -exponent,
            risk_discount=(1.0 + risk_rate) ** -exponent,
            parameters=self.parameters,
            mines={
                name: Location(**self.accounts(name, mine, root / "mines" / name)) for name, mine in spec.mines.items()
            },
            materials=tuple(material for name in spec.mines for material in self.materials(name)),
            nodes={name: self.node(name, node, root / "nodes" / name) for name, node in spec.nodes.items()},
            top=Location(**self.accounts(TOP, spec, root)),
            business=self.business,
            units=spec.units,
            risk=Risk(spec.risk.weight, spec.risk.tail) if spec.risk else None,
        )
        if (markets := math.prod(each.classes for each in flowsheet.reactions)) > schema.MOST_MARKETS:
            last = [each for each in flowsheet.materials if each.reacts_to][-1]
            self.refuse(
                root / "mines" / last.mine / "materials" / last.name / "reacts_to",
                f"brings the combinations of classes to {markets:,}, above the limit of {schema.MOST_MARKETS}. "
                "Use fewer classes, and the same number for a parameter in every material.",
            )
        return apply_strategy(flowsheet, self.strategy)

    def parse(self, text: str, spot: YamlLocation) -> Expression:
        with self.faults.noted():
            return parse(text, spot.place, self.curves)
        return parse("1", spot.place)

    def parameter(self, name: str, spot: YamlLocation) -> Array:
        if name == "period" or name in self.attributes:
            raise spot.error(f"has the name of {'the period' if name == 'period' else 'an attribute'}. Rename it.")
        value = self.spec.parameters[name]
        if isinstance(value, schema.Parameter):
            paths = read_paths(spot.file(value.paths), (spot / "paths").place, self.periods, part_of(value.paths))
        elif isinstance(value, schema.PathModel):
            paths = np.full((self.periods, value.paths), value.start)  # until the periods' lengths are known
        else:
            return by_period(value, self.periods, spot)
        if value.holdout >= paths.shape[1]:
            raise (spot / "holdout").error(
                f"is {value.holdout}, which leaves none of the {paths.shape[1]} paths to search on. "
                "The held-out paths are among them: add paths, or lower it."
            )
        return paths

    def draw_modelled_paths(self) -> None:
        models = {name: own for name, own in self.spec.parameters.items() if isinstance(own, schema.PathModel)}
        if models and all(np.ndim(self.parameters.get(name, 0)) == 2 for name in models):
            lengths = np.ones(self.periods) if self.business.period_length is None else self.business.period_length
            self.parameters.update(draw_paths(models, lengths, self.root / "parameters"))

    def accounts(self, name: str, spec: schema.Location, spot: YamlLocation) -> dict[str, Any]:
        targets, lines = [], {}
        if isinstance(spec.cash, dict):
            lines = {key: self.parse(text, spot / "cash" / key) for key, text in spec.cash.items()}
            cash: Expression | None = add_expressions(lines.values(), (spot / "cash").place)
        else:
            cash = None if spec.cash is None else self.parse(spec.cash, spot / "cash")
        for key, target in spec.targets.items():
            with self.faults.noted():
                targets.append(self.target(name, key, target, spot / "targets" / key))
        return {
            "name": name,
            "place": spot.place,
            "define": {key: self.parse(text, spot / "define" / key) for key, text in spec.define.items()},
            "cash": cash,
            "cash_lines": lines,
            "targets": tuple(targets),
        }

    def price(self, value: Any, spot: YamlLocation) -> Array | None:
        return None if value in (None, "hard") else by_period(value, self.periods, spot / "penalty", least=0)

    def limit(self, location: str, side: Literal["under", "over"], stated: Stated, penalty: Array | None) -> Limit:
        """Under the first strategy. It keeps what was stated if another strategy could change its bound."""
        bound = find_stated(stated, self.money.list_known(self.strategy))
        varies = isinstance(stated, Expression) or self.business.may_close(location if side == "under" else TOP)
        return Limit(side, bound, penalty, stated if varies else None)

    def target(self, location: str, name: str, spec: schema.Target, spot: YamlLocation) -> Target:
        limits = []
        sides: tuple[tuple[Literal["under", "over"], str, float], ...] = (
            ("under", "min", -np.inf),
            ("over", "max", np.inf),
        )
        for side, key, unbounded in sides:
            if (bound := getattr(spec, key)) is not None:
                penalty = getattr(spec.penalty, side) if spec.penalty else "hard"
                if penalty is None:
                    raise (spot / "penalty").error(f"lacks `{side}`, which `{key}` needs. Give a number or `hard`.")
                stated = self.money.read_stated(bound, spot / key, allow=unbounded)
                limits.append(self.limit(location, side, stated, self.price(penalty, spot)))
        if not limits:
            raise spot.error("has no bound. Give it a `min`, a `max` or both.")
        is_fixed = not any(isinstance(limit.stated, Expression) for limit in limits)
        if is_fixed and len(limits) == 2 and (crossed := limits[0].bound > limits[1].bound).any():
            raise spot.error(f"has its `min` above its `max` in period {crossed.argmax() + 1}. Correct one of them.")
        per = None if spec.per is None else self.parse(spec.per, spot / "per")
        of = self.parse(spec.of, spot / "of")
        return Target(f"{location}.{name}", of, tuple(limits), per, spec.exponent, spec.cumulative)

    def known_nodes(self, names: list[str], spot: YamlLocation) -> tuple[str, ...]:
        for name in names:
            if name not in self.spec.nodes:
                remedy = suggest(name, self.spec.nodes) if self.spec.nodes else "Add it under `nodes`."
                self.refuse(spot, f"names `{name}`, which is not a node. {remedy}")
            if names.count(name) > 1:
                self.refuse(spot, f"names `{name}` twice. Keep one.")
        return tuple(name for name in dict.fromkeys(names) if name in self.spec.nodes)

    def check_attributes(self, given: dict[str, Any], spot: YamlLocation) -> None:
        for name in given:
            if name not in self.attributes:
                self.refuse(spot / name, f"is not an attribute of any mine. {suggest(name, self.attributes)}")

    def materials(self, mine: str) -> list[Material]:
        materials = []
        for name, spec in self.spec.mines[mine].materials.items():
            spot = self.root / "mines" / mine / "materials" / name
            to = self.known_nodes(spec.to, spot / "to")
            if bool(spec.clusters) != bool(spec.by):
                self.refuse(spot, "has only one of `clusters` and `by`. Give both, as in `clusters: 10, by: [cu]`.")
            if len(set(spec.by)) < len(spec.by):
                self.refuse(spot / "by", "names a value twice. Keep one.")
            if spec.clusters and spec.decide:
                self.refuse(spot, "has both `clusters` and `decide`. Keep one.")
            if len(to) > 1 and not (spec.clusters or spec.decide):
                self.refuse(spot, "has several destinations and no rule. Add `clusters` and `by`, or `decide: block`.")
            reactions = self.reactions(spec, spot / "reacts_to")
            materials.append(Material(mine, name, to, spec.clusters or 0, tuple(spec.by), bool(spec.decide), reactions))
        return materials or [Material(mine, "", ())]

    def reactions(self, spec: schema.Material, spot: YamlLocation) -> tuple[Reaction, ...]:
        if spec.reacts_to and not (spec.clusters and spec.to[1:]):
            self.refuse(spot, "needs a policy to vary. Give the material several destinations, `clusters` and `by`.")
            return ()
        for name in spec.reacts_to:
            if name not in self.spec.parameters:
                self.refuse(spot / name, f"is not a parameter. {suggest(name, self.spec.parameters)}")
            elif not isinstance(self.spec.parameters[name], schema.Uncertain):
                self.refuse(spot / name, "has no paths, so there is nothing to react to. Give it `paths` or a `model`.")
        return tuple(
            Reaction(*each) for each in spec.reacts_to.items() if np.ndim(self.parameters.get(each[0], 0)) == 2
        )

    def condition(self, text: str | None, spot: YamlLocation) -> Array:
        """[period] bool."""
        known, expression, values = self.money.list_known(), self.parse(text or "1", spot), np.ones(self.periods)
        if decided := [name for name in expression.names if name in self.business.setters]:
            self.refuse(spot, f"uses `{decided[0]}`, which the plan decides. Use it in a `capacity`, or give a `life`.")
            return values != 0
        with self.faults.noted():
            graph.check_names([expression], list(known))
            values = np.broadcast_to(expression.evaluate(known.__getitem__), self.periods)
        if not np.isfinite(values).all():
            self.refuse(spot, f"is not a finite number in period {np.isfinite(values).argmin() + 1}. Correct it.")
        return values != 0

    def node(self, name: str, spec: schema.Node, spot: YamlLocation) -> Node:
        self.check_attributes(spec.capacity, spot / "capacity")
        capacity = {}
        for attribute, given in spec.capacity.items():
            at = spot / "capacity" / attribute
            with self.faults.noted():
                stated = self.money.read_stated(given.max, at, least=0, allow=np.inf)
                limit = self.limit(name, "over", stated, self.price(given.penalty, at))
                of = Expression((("name", attribute, 0),), at.place)
                capacity[attribute] = Target(f"{name}.capacity.{attribute}", of, (limit,))
        if spec.overflow is not None:
            self.known_nodes([spec.overflow], spot / "overflow")
            if not spec.capacity:
                self.refuse(spot / "overflow", "never applies, since the node has no `capacity`. Add one.")
        if spec.stockpile and spec.outputs:
            self.refuse(spot / "outputs", "is for nodes that treat material. A stockpile sends it by its own `to`.")
        if spec.releases is not None and not spec.stockpile:
            self.refuse(spot / "releases", "is for stockpiles. To close another node, use `receives`.")
        streams = [self.output(name, key, output, spot / "outputs" / key) for key, output in spec.outputs.items()]
        return Node(
            **self.accounts(name, spec, spot),
            receives=self.condition(spec.receives, spot / "receives"),
            capacity=capacity,
            overflow=spec.overflow if spec.overflow in self.spec.nodes else None,
            streams=(self.reclaim(name, spec.stockpile, spot / "stockpile"),) if spec.stockpile else tuple(streams),
            pile=self.pile(spec.stockpile, spec.releases, spot) if spec.stockpile else None,
        )

    def output(self, node: str, name: str, spec: schema.Output, spot: YamlLocation) -> Stream:
        carries = None
        if spec.carries is not None:
            self.check_attributes(spec.carries, spot / "carries")
            carries = {key: self.parse(text, spot / "carries" / key) for key, text in spec.carries.items()}
        to = self.known_nodes(spec.to, spot / "to")
        return Stream(node, name, to, "split", spec.split == "per_scenario", spec.lag, carries)

    def reclaim(self, node: str, spec: schema.Stockpile, spot: YamlLocation) -> Stream:
        if spec.split and spec.reclaim != "all":
            self.refuse(spot / "split", "is for `reclaim: all`. Remove it; the other rules say how they share.")
        to = self.known_nodes(spec.to, spot / "to")
        per_scenario = "per_scenario" in (spec.reclaim, spec.split)
        if spec.reclaim == "fill" or spec.reclaim == "block":
            return Stream(node, "", to, spec.reclaim)
        return Stream(node, "", to, "split" if spec.reclaim == "all" else "share", per_scenario)

    def pile(self, spec: schema.Stockpile, releases: str | None, node: YamlLocation) -> Stockpile:
        spot = node / "stockpile"
        self.check_attributes(spec.opening, spot / "opening")
        if releases is not None and spec.releases is not None:
            self.refuse(spot / "releases", "is also given on the node. Keep one.")
        if releases is None:
            releases, node = spec.releases, spot
        if spec.reclaim == "block" and spec.mixing != "fifo":
            self.refuse(spot / "reclaim", "is `block`, and whole blocks cannot leave a blend. Add `mixing: fifo`.")
        return Stockpile(spec.lag, spec.mixing == "fifo", spec.opening, self.condition(releases, node / "releases"))

    def check_block_piles(self, flowsheet: Flowsheet) -> None:
        """They hold whole blocks and nothing else, the same in every scenario."""
        for name in flowsheet.block_piles:
            node, spot, cause = flowsheet.nodes[name], self.root / "nodes" / name, "a pile with `reclaim: block`"
            if node.pile and any(node.pile.opening.values()):
                self.refuse(spot / "stockpile" / "opening", f"is no block, on {cause}. Give it a pile of its own.")
            if node.overflow:
                self.refuse(spot / "overflow", f"would split the blocks of {cause}. Remove it.")
            for other in flowsheet.nodes.values():
                if name in (*flowsheet.destinations(other.name), other.overflow):
                    remedy = "Only mines can feed it: use another pile."
                    self.refuse(self.root / "nodes" / other.name, f"sends to `{name}`, {cause}. {remedy}")
            for material in flowsheet.materials:
                if name in material.to and not material.by_block:
                    at = self.root / "mines" / material.mine / "materials" / material.name
                    self.refuse(at, f"may go to `{name}`, {cause}. Give it `decide: block`.")
