"""A mine's block file to arrays: amounts, materials and precedence."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from raymine.errors import Faults, InputError, more_rows
from raymine.formats.blocks import plausibility
from raymine.formats.blocks.block_scope import BlockScope, ParentScope, Refusal
from raymine.formats.blocks.columns import Columns, Text
from raymine.formats.blocks.edges import check_edges, close_edges
from raymine.formats.blocks.geometry import Layout, check_keys, read_layout
from raymine.formats.blocks.ground import Ground, read_ground
from raymine.formats.blocks.phases import read_phase_numbers
from raymine.formats.blocks.positions import position_columns, size_columns
from raymine.formats.blocks.precedence import read_slopes
from raymine.formats.blocks.realisations import Tables
from raymine.formats.blocks.variables import Variables
from raymine.formats.document import YamlLocation
from raymine.formats.tables.table import Table
from raymine.jit import Array
from raymine.model import schema
from raymine.model.batches import batches, in_threads
from raymine.model.expressions import Expression, parse
from raymine.model.flowsheet import Flowsheet
from raymine.model.graph import in_order
from raymine.model.problem import Ban, Cells, Edges, Topography
from raymine.pit.arcs import Arcs

Adapt = Callable[[str, str, Array | Text], Array | Text]  # replaces a column, given its mine and its name


class Blocks(NamedTuple):
    features: dict[int, Array]
    earliest: Array
    arcs: Arcs
    edges: Edges | None
    bans: tuple[Ban, ...]
    design: Array | None  # [block]: its given phase
    topography: Topography | None


class _Batch(NamedTuple):
    features: dict[int, Array]
    earliest: Array
    zone: Array
    heavy_air: Array  # rows
    refused: dict[Refusal, Array]
    is_excluded: Array
    removed: float  # the mass above the topography
    design: Array  # empty unless the phases are given
    mixed: int  # parents whose sub-blocks are in several phases


class BlockReader:
    """It first reads the columns that the mine's expressions use, and `fill` then works the blocks out."""

    def __init__(
        self,
        name: str,
        spec: schema.Mine,
        spot: YamlLocation,
        flowsheet: Flowsheet,
        curves: dict[str, Array],
        adapt: Adapt | None,
    ) -> None:
        self.spec, self.spot, self.flowsheet = spec, spot, flowsheet
        self.kinds = {number: kind for number, kind in enumerate(flowsheet.materials) if kind.mine == name}
        faults, tables = Faults(), None
        self.formulas = self._parse(curves, faults)
        with faults.noted():
            self._check_keys()
        with faults.noted():
            check_keys(spec, spot)
            tables = Tables(spec, spot)
        if tables is None:
            raise faults.error()
        self.table, self.layout = tables.main.without_data(), _layout(tables.main, spec, spot, faults)
        each = []
        for other in tables.each:
            with faults.noted():
                each.append((other, tables.rows_in(other, self.layout)))
        if len(each) < len(tables.each):
            faults.raise_any()
        products = (own for own in self.attributes.values() if ("operation", "*", 2) in own.code)
        factors = (name for own in products for name in own.names if name not in own.equated)
        columns = Columns((tables.main, self.layout.order), each, spec, self.layout.columns, factors)
        self.realisations = columns.realisations
        self.variables = Variables(
            tables.main, self.layout, columns, flowsheet.parameters, adapt and partial(adapt, name)
        )
        self._read_variables(columns, faults)
        faults.raise_any()
        self.air = plausibility.air_rows(tables.main)
        self.stated = None if spec.topography else plausibility.stated_tonnes(tables.main, self.variables.read)
        self.notes = [*tables.notes, *self.layout.notes, *columns.notes, *self.variables.notes]
        self.ground: Ground = read_ground(spec, spot, self.layout, self.notes)
        if len(each) > 1 and not adapt:
            self.notes += plausibility.equal_layers(self.variables, (spot / "realisations").place)
        self.understood = (("File", tables.described()), ("Positions", self.layout.source), *columns.described.items())
        self.variables.close()

    def _check_keys(self) -> None:
        if self.spec.slope and self.spec.precedence:
            raise (self.spot / "precedence").error("replaces `slope`, but the mine has both. Keep one.")
        if not (self.spec.slope or self.spec.precedence):
            raise self.spot.error("lacks the key `slope`. Add it, as in `slope: 45`, or give a `precedence` file.")
        check_edges(self.spec, self.spot)

    def _parse(self, curves: dict[str, Array], faults: Faults) -> dict[tuple[str | int, ...], Expression]:
        """The mine's block expressions by their keys. Its attributes are kept apart, each after those that it uses."""
        spec = self.spec
        texts: dict[tuple[str | int, ...], str | None] = {
            ("attributes", key): text for key, text in spec.attributes.items()
        }
        for name, material in spec.materials.items():
            texts["materials", name, "where"] = material.where
            texts |= {("materials", name, "by", index): text for index, text in enumerate(material.by)}
        texts |= {("slope", index, "where"): zone.where for index, zone in enumerate(spec.slope or ())}
        texts["earliest",], texts["exclude",] = spec.earliest, spec.exclude
        texts["phases", "of"] = spec.phases.of if spec.phases else None
        formulas = {}
        for keys, text in texts.items():
            if text is not None:
                place = YamlLocation(self.spot.inputs, self.spot.lines, (*self.spot.keys, *keys)).place
                formulas[keys] = parse("0", place)
                with faults.noted():
                    formulas[keys] = parse(text, place, curves)
        attributes = {name: formulas.pop(("attributes", name)) for name in spec.attributes}
        self.attributes = dict.fromkeys(attributes, parse("0", self.spot.place))
        with faults.noted():
            self.attributes = {name: attributes[name] for name in in_order(attributes, own_name_is_outer=True)}
        return formulas

    def _read_variables(self, columns: Columns, faults: Faults) -> None:
        """Try every expression on one row, which finds every unknown name and faulty column."""
        spec, spot = self.spec, self.spot
        if spec.holdout >= self.realisations:
            cause = f"is {spec.holdout}, which leaves none of the {self.realisations} realisations. Lower it."
            faults.add((spot / "holdout").error(cause))
        for name in spec.missing:
            with faults.noted():
                if not columns.has(name):
                    raise (spot / "missing" / name).error(f"is not a column. {self.table.suggest(name, columns.names)}")
        scope = BlockScope(self.variables, slice(1), self.layout.order[:1])
        for attribute, expression in [*self.attributes.items(), *((None, each) for each in self.formulas.values())]:
            for name in expression.names:
                with faults.noted():
                    scope.look_up(expression, name)
            with faults.noted():
                scope.evaluate(expression)
            if attribute is not None:
                scope.attributes[attribute] = np.zeros((1, 1))

    def _cut_by_topography(self, parts: BlockScope) -> float:
        """Keep only what lies below it. Returns the mass that is removed."""
        if self.ground.share is None:
            return 0.0
        share, mass = self.ground.share[parts.parts], parts.attributes.get(self._mass, 0.0)
        parts.attributes = {name: values * share for name, values in parts.attributes.items()}
        return float((mass * (1 - share)).mean(axis=1).sum())

    def scope(self, parts: slice) -> BlockScope:
        scope = BlockScope(self.variables, parts, self.layout.order[parts])
        for name, expression in self.attributes.items():
            scope.attributes[name] = scope.evaluate(expression)
        return scope

    def fill(self, amounts: Array, material: Array, searched: int) -> Blocks:
        """Write into the mine's own part of the problem's arrays. The `searched` realisations say where rock is."""
        layout, done = self.layout, self._work_out(amounts, material)
        sample = self.scope(slice(None, None, len(layout.order) // 5000 + 1))
        heavy_air = np.concatenate([batch.heavy_air for batch in done])
        with np.errstate(all="ignore"):  # absurd values are what the plausibility checks are about
            self.notes += plausibility.of_mine(self.table, layout, sample, self.attributes, self._mass, heavy_air)
        if self.stated and (mass := self.attributes.get(self._mass)):
            self.notes += plausibility.against_stated(self.stated, amounts[:, 0, self.flowsheet.mass].sum(), mass.place)
        self.variables.values.clear()
        features = {
            number: np.concatenate([batch.features.pop(number) for batch in done]) for number in list(done[0].features)
        }
        has_mass = np.logical_or.reduce(amounts[:, :searched, self.flowsheet.mass] != 0, axis=1)
        zone, earliest = np.concatenate([each.zone for each in done]), np.concatenate([each.earliest for each in done])
        arcs, edges = read_slopes(self.spec, self.spot, layout, zone, has_mass)
        design = np.concatenate([each.design for each in done]) if ("phases", "of") in self.formulas else None
        if mixed := sum(each.mixed for each in done):
            cause = f"differs between the sub-blocks of {mixed:,} parents. Each takes the phase with most of its mass."
            self.notes.append((self.spot / "phases" / "of").place.say(cause))
        bans = self._find_bans(edges, has_mass, design, np.concatenate([each.is_excluded for each in done]))
        for ban in bans:
            earliest[ban.blocks] = self.flowsheet.periods
        (share, heights, _), topography = self.ground, None
        if share is not None and heights is not None:
            counts = np.count_nonzero(share == 0), np.count_nonzero(share % 1)
            topography = Topography(heights, sum(each.removed for each in done), int(counts[0]), int(counts[1]))
        return Blocks(features, earliest, arcs, edges, bans, design, topography)

    def refill(self, amounts: Array, material: Array, parameters: dict[str, float]) -> None:
        """In place of `fill`: only the amounts and materials, with other values for some parameters."""
        self.variables.values |= {name: value for name, value in parameters.items() if name in self.variables.values}
        self._work_out(amounts, material)

    def _work_out(self, amounts: Array, material: Array) -> list[_Batch]:
        layout, faults = self.layout, Faults()
        runs = batches(layout.count, self.realisations * -(-len(layout.order) // layout.count))
        done = in_threads(lambda blocks: self._batch(blocks, amounts[blocks], material[blocks]), runs)
        for refusal in dict.fromkeys(refusal for batch in done for refusal in batch.refused):
            rows = np.concatenate([batch.refused[refusal] for batch in done if refusal in batch.refused])
            place, cause, remedy = refusal
            where = f"{place.key} ({place.file}:{place.line})"
            faults.add(self.table.place(rows.min()).error(f"{where} {cause} {more_rows(len(rows))}. {remedy}"))
        faults.raise_any()
        return done

    def _find_bans(
        self, edges: Edges | None, has_mass: Array, design: Array | None, is_excluded: Array
    ) -> tuple[Ban, ...]:
        """One for each key that says "never mined". The search, `pit`, `evaluate` and `check` need no more."""
        bans, is_rock = [], has_mass | ~has_mass.any()  # a ban on air would keep the rock under it in the ground
        if self.ground.is_outside is not None:
            bans.append(Ban("boundary", "it lies outside the boundary", self.ground.is_outside & is_rock))
        if self.spec.exclude is not None:
            bans.append(Ban("exclude", "it is excluded", is_excluded & is_rock))
        if self.spec.edges == "closed" and edges and self.layout.cells:
            ban, notes = close_edges(self.layout.cells, edges, has_mass, self._mass, self.spot)
            bans.append(ban)
            self.notes += notes
        if design is not None:
            bans.append(Ban("phases", "it is in no phase", (design == 0) & has_mass))
        return tuple(bans)

    @property
    def _mass(self) -> str:
        return self.flowsheet.attributes[self.flowsheet.mass]

    def _batch(self, blocks: slice, amounts: Array, material: Array) -> _Batch:
        starts = None if self.layout.starts is None else self.layout.starts[blocks.start : blocks.stop + 1]
        scope = parts = self.scope(blocks if starts is None else slice(starts[0], starts[-1]))
        removed, (first, excluded) = self._cut_by_topography(parts), np.zeros((2, len(parts.rows)))
        mass = parts.attributes.get(self._mass)
        if exclude := self.formulas.get(("exclude",)):
            excluded = np.abs(parts.fixed(exclude, "One schedule serves them all"))
        if earliest := self.formulas.get(("earliest",)):
            first = parts.fixed(earliest, "One schedule serves them all")
        if starts is not None and self.layout.sizes is not None:
            volume = self.layout.sizes[parts.parts].prod(axis=1, keepdims=True)
            scope = ParentScope(parts, starts[:-1] - starts[0], volume, mass)
            first, excluded = (np.maximum.reduceat(each, starts[:-1] - starts[0]) for each in (first, excluded))
        # Values lie realisation by realisation, as the file's columns do. One turn at the end is much the quickest.
        layers = np.zeros((*amounts.shape[1:], len(amounts)))
        for name, values in scope.attributes.items():
            layers[:, self.flowsheet.attributes.index(name)] = values.T
        amounts.reshape(len(amounts), -1, copy=False)[:] = layers.reshape(-1, len(amounts)).T
        material[:], features = self._materials(scope)
        heavy = [np.empty(0, np.int64)]
        if mass is not None and self.air is not None:
            heavy.append(parts.rows[self.air[parts.rows] & (mass[:, 0] > 0)])
        for number, kind in self.kinds.items():
            if mass is not None and kind.name.lower() == "air":
                heavy.append(scope.rows[(material[:, 0] == number) & (scope.attributes[self._mass][:, 0] > 0)])
        period = np.clip(np.ceil(first - 1e-9) - 1, 0, self.flowsheet.periods).astype(np.int16)
        given = self.formulas.get(("phases", "of"))
        phases = read_phase_numbers(given, parts, scope) if given else (period[:0], 0)
        zones, heavy_air = self._zones(scope), np.unique(np.concatenate(heavy))
        return _Batch(features, period, zones, heavy_air, scope.refused, excluded > 0, removed, *phases)

    def _materials(self, scope: BlockScope) -> tuple[Array, dict[int, Array]]:
        material, features = np.full((len(scope.rows), self.realisations), -1, np.int16, order="F"), {}
        for number, kind in self.kinds.items():
            members = material < 0
            if where := self.formulas.get(("materials", kind.name, "where")):
                members &= scope.evaluate(where) != 0
            material += members * np.int16(number + 1)
            if kind.by_block:
                remedy = "`decide: block` needs a `where` on plain columns, in it and in the materials before it."
                place = (self.spot / "materials" / kind.name).place
                scope.refuse(place, members != members[:, :1], "varies by realisation", remedy)
            if kind.clusters and kind.by:
                values = [scope.evaluate(self.formulas["materials", kind.name, "by", at]) for at in range(len(kind.by))]
                chosen = np.divmod(np.flatnonzero(members), self.realisations)
                features[number] = np.column_stack([np.broadcast_to(each, members.shape)[chosen] for each in values])
        remedy = "Add a last material with no `where`, such as `waste: {to: [dump]}`."
        scope.refuse((self.spot / "materials").place, material < 0, "has no match for the block", remedy)
        return material, features

    def _zones(self, scope: BlockScope) -> Array:
        zone = np.full(len(scope.rows), -1 if self.spec.slope else 0, np.int16)
        for number in range(len(self.spec.slope or ())):
            members = zone < 0
            if where := self.formulas.get(("slope", number, "where")):
                members &= scope.fixed(where, "One pit serves all") != 0
            zone[members] = number
        remedy = "Add a last zone with no `where`."
        scope.refuse((self.spot / "slope").place, zone[:, None] < 0, "has no zone for the block", remedy)
        return zone


def _layout(table: Table, spec: schema.Mine, spot: YamlLocation, faults: Faults) -> Layout:
    """If it has faults, a stand-in with which the other columns can still be checked."""
    with faults.noted():
        return read_layout(table, spec, spot)
    placing: list[int] = []  # their faults are noted already, and no `missing` mends them
    with suppress(InputError):
        placing += position_columns(table, spec, spot) or []
        placing += size_columns(table) or []
    rows, centre = np.arange(len(table)), np.broadcast_to(0.0, (len(table), 3))
    return Layout(rows, centre, centre, Cells((1, 1, len(rows)), (1.0, 1.0, 1.0), rows), columns=tuple(placing))
