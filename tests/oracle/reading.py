"""Problem files and plan folders as plain dicts and lists. The input is taken to be valid."""

import csv
import functools
import gzip
import itertools
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from ruamel.yaml import YAML

from tests.oracle.edges import sides_left
from tests.oracle.expressions import calculate
from tests.oracle.slopes import predecessors

USUAL_NAMES = (("x", "xc", "centroid_x", "east", "easting"), ("y", "yc", "centroid_y", "north", "northing"))
USUAL_NAMES += (("z", "zc", "centroid_z", "rl", "elevation"),)


def read_rows(path, columns=None):
    """A table as a dict per row, with names in lower case. An absent file has no rows."""
    if not path.exists():
        return []
    content = path.read_bytes()
    lines = (gzip.decompress(content) if path.suffix == ".gz" else content).decode().splitlines()
    rows = list(csv.reader(lines)) if "," in lines[0] else [line.split() for line in lines]
    names = [name.lower() for name in columns or rows.pop(0)]
    return [dict(zip(names, row, strict=True)) for row in rows]


def in_period(value, period):
    if isinstance(value, dict):
        return value[max((first for first in value if int(first) <= period), key=int)]
    return value[period - 1] if isinstance(value, list) else value


def as_list(value):
    return value if isinstance(value, list) else [value]


def is_map_with(value, *keys):
    return isinstance(value, dict) and any(key in value for key in keys)


class Mine:
    """Blocks are numbered by their row, and realisations from 0."""

    def __init__(self, name, spec, problem):
        self.name, self.spec, self.problem = name, spec, problem
        self.materials = spec.get("materials", {})
        self.realisations, self.simulations = spec.get("realisations", 1), []
        if isinstance(self.realisations, str):
            paths = sorted(problem.folder.glob(self.realisations), key=lambda p: int(re.findall(r"\d+", p.name)[-1]))
            self.simulations = [read_rows(path, spec.get("columns")) for path in paths]
            self.realisations = len(paths)
        self.rows = read_rows(problem.folder / spec["blocks"], spec.get("columns"))
        self.blocks = range(len(self.rows))
        self.position = self.positions()
        self.size = np.ones(3) * (
            spec.get("block_size") or [np.diff(np.unique(axis)).min() for axis in self.position.T]
        )
        self.centre = self.position * self.size if "indices" in spec else self.position
        self.cell = np.rint((self.centre - self.centre.min(axis=0)) / self.size).astype(int)
        self.amounts = functools.cache(self.amounts)
        self.material = functools.cache(self.material)

    def positions(self):
        if grid := self.spec.get("grid"):
            cells = [cell[::-1] for cell in itertools.product(*map(range, grid["count"][::-1]))]
            return np.array(cells) * self.spec["block_size"] + np.array(grid["origin"], float)
        names = self.spec.get("coordinates") or self.spec.get("indices")
        names = names or [next(name for name in usual if name in self.rows[0]) for usual in USUAL_NAMES]
        return np.array([[float(row[name.lower()]) for name in names] for row in self.rows])

    def column(self, name, block, realisation):
        """A block's value in a column, or None if there is no such column."""
        row = self.rows[block] | (self.simulations[realisation][block] if self.simulations else {})
        plain, numbered = row.get(name.lower()), row.get(f"{name.lower()}_{realisation + 1}")
        text = plain if numbered is None or (self.spec.get("prefer") == "plain" and plain is not None) else numbered
        stand_in = self.spec.get("missing", {}).get(name, "keep")
        if text in ("", "NaN", "-99", "-999", "-9999") and stand_in != "keep":
            return stand_in
        try:
            return float(text)
        except (TypeError, ValueError):
            return text

    def calculate(self, text, block, realisation=0, defining=None):
        def look_up(name):
            if name in self.spec["attributes"] and name != defining:
                return self.calculate(self.spec["attributes"][name], block, realisation, name)
            if name in self.problem.parameters:
                return self.problem.parameters[name]
            if (value := self.column(name, block, realisation)) is not None:
                return value
            return math.prod(self.size) if name == "volume" else self.centre[block][("x", "y", "z").index(name)]

        return calculate(text, look_up, self.problem.curves)

    def amounts(self, block, realisation):
        own = self.spec["attributes"]
        return [self.calculate(own.get(name, 0), block, realisation, name) for name in self.problem.attributes]

    def material(self, block, realisation):
        kinds = self.materials.items()
        return next((name for name, kind in kinds if self.calculate(kind.get("where", 1), block, realisation)), None)

    def earliest(self, block):
        if self.spec.get("edges") == "closed" and self.sides_left[block]:
            return len(self.problem.periods) + 1
        return self.calculate(self.spec.get("earliest", 1), block)

    @functools.cached_property
    def block_at(self):
        return {tuple(cell): block for block, cell in enumerate(self.cell.tolist())}

    @functools.cached_property
    def zone_at(self):
        zones = [zone if is_map_with(zone, "angle") else {"angle": zone} for zone in as_list(self.spec["slope"])]
        return {
            cell: next(zone for zone in zones if self.calculate(zone.get("where", 1), block))
            for cell, block in self.block_at.items()
        }

    @functools.cached_property
    def sides_left(self):
        """For each block, the sides of the model that its cone leaves below the ground."""
        searched = {scenario[self.name] for scenario in self.problem.scenarios}
        rock = [
            cell
            for cell, block in self.block_at.items()
            if any(self.amounts(block, realisation)[self.problem.mass] for realisation in searched)
        ]
        found = sides_left(self.zone_at, self.size.tolist(), rock, rotation=self.spec.get("rotation", 0))
        return {self.block_at[cell]: sides for cell, sides in found.items()}

    @functools.cached_property
    def predecessors(self):
        """For each block, blocks that are mined no later."""
        if "precedence" in self.spec:
            lines = (self.problem.folder / self.spec["precedence"]).read_text().splitlines()
            return {block: above for block, _, *above in (map(int, line.split()) for line in lines)}
        block_at, found = self.block_at, predecessors(self.zone_at, self.size.tolist())
        return {block_at[cell]: [block_at[other] for other in above] for cell, above in found.items()}


@dataclass(frozen=True)
class Stream:
    """A plant's output or, with no `output`, what a pile releases."""

    node: str
    output: str
    to: list
    rule: str  # all, fill, planned, per_scenario or block
    per_scenario: bool
    lag: int = 0
    carries: dict | None = None

    @property
    def decided(self):
        return self.rule in ("planned", "per_scenario") or (self.rule == "all" and len(self.to) > 1)


class Problem:
    def __init__(self, path):
        self.folder, self.spec = path.parent, YAML(typ="safe").load(path)
        self.periods = range(1, self.spec["periods"] + 1)
        self.parameters, self.curves = self.spec.get("parameters", {}), self.spec.get("curves", {})
        self.paths = {
            name: [[float(text) for text in row.values()] for row in read_rows(self.folder / value["paths"])]
            for name, value in self.parameters.items()
            if is_map_with(value, "paths")
        }
        self.attributes = list(dict.fromkeys(a for mine in self.spec["mines"].values() for a in mine["attributes"]))
        self.mass = self.attributes.index("tonnes") if "tonnes" in self.attributes else 0
        self.mines = {name: Mine(name, spec, self) for name, spec in self.spec["mines"].items()}
        self.nodes = {name: spec or {} for name, spec in self.spec.get("nodes", {}).items()}
        self.piles = {name: node["stockpile"] for name, node in self.nodes.items() if "stockpile" in node}
        self.locations = self.spec["mines"] | self.nodes | {"complex": self.spec}
        self.streams = [stream for name in self.nodes for stream in self.streams_of(name)]
        self.scenarios, self.held_out = self.combinations()

    def streams_of(self, node):
        if pile := self.piles.get(node):
            rule = pile.get("reclaim", "fill")
            yield Stream(node, "", as_list(pile["to"]), rule, "per_scenario" in (rule, pile.get("split")))
        for name, output in self.nodes[node].get("outputs", {}).items():
            own = output.get("split") == "per_scenario", output.get("lag", 0), output.get("carries")
            yield Stream(node, name, as_list(output["to"]), "all", *own)

    def combinations(self):
        """The scenarios and the held-out ones. Each maps mines to realisations and uncertain parameters to paths."""
        counts = {name: mine.realisations for name, mine in self.mines.items()}
        counts |= {name: len(rows[0]) for name, rows in self.paths.items()}
        held = {name: (self.parameters | self.spec["mines"])[name].get("holdout", 0) for name in counts}
        if self.spec.get("scenarios") == "paired":
            rows = [{name: row if counts[name] > 1 else 0 for name in counts} for row in range(max(counts.values()))]
            kept = len(rows) - max(held.values())
            return rows[:kept], rows[kept:]

        def product(choices):
            return [dict(zip(counts, picks, strict=True)) for picks in itertools.product(*choices)]

        searched = product(range(counts[name] - held[name]) for name in counts)
        judged = product(range(counts[name] - held[name] if held[name] else 0, counts[name]) for name in counts)
        return searched, judged if any(held.values()) else []

    def years(self, period):
        return in_period(self.spec.get("period_length", 1), period)

    def holds(self, condition, period):
        def look_up(name):
            return period if name == "period" else in_period(self.parameters[name], period)

        return bool(calculate(condition, look_up, self.curves))

    def receives(self, node, period):
        return period not in self.periods or self.holds(self.nodes[node].get("receives", 1), period)

    def releases(self, pile, period):
        return self.holds(self.nodes[pile].get("releases", self.piles[pile].get("releases", 1)), period)


def read_problem(path):
    return Problem(Path(path))


class Plan:
    def __init__(self, problem, folder):
        self.period, self.block_destination = {}, {}  # by (mine, block), for mined blocks only
        self.reclaim = {}  # the period and the product, for those that leave a pile of whole blocks
        self.phase = {}  # as the file has it
        for row in read_rows(folder / "schedule.csv"):
            mine = problem.mines[row["mine"]]
            if row.get("block"):
                block = int(row["block"])
            else:
                block = int(np.abs(mine.position - [float(row[axis]) for axis in "xyz"]).sum(axis=1).argmin())
            self.phase[mine.name, block] = int(row.get("phase") or 0)
            if int(row["period"]):
                self.period[mine.name, block] = int(row["period"])
                self.block_destination[mine.name, block] = row.get("destination")
            if int(row.get("reclaim_period") or 0):
                self.reclaim[mine.name, block] = int(row["reclaim_period"]), row["product"]
        self.decisions = {
            (row["name"], int(row["period"])): row["value"] for row in read_rows(folder / "decisions.csv")
        }
        self.trips = {
            (row["train"], row["path"], int(row["period"])): int(row["trips"])
            for row in read_rows(folder / "trips.csv")
        }
        self.clusters = {}  # by (mine, material), then cluster: (by, centre, scale) for each `by` value
        for row in read_rows(folder / "clusters.csv"):
            cluster = self.clusters.setdefault((row["mine"], row["material"]), {}).setdefault(row["cluster"], [])
            cluster.append((row["by"], float(row["centre"]), float(row["scale"])))
        self.policy = {}  # by (mine, material, cluster, period), then by the classes that are given
        for row in read_rows(folder / "policy.csv"):
            classes = frozenset((key[6:], int(text)) for key, text in row.items() if key.startswith("class.") and text)
            rules = self.policy.setdefault((row["mine"], row["material"], row["cluster"], int(row["period"])), {})
            rules[classes] = row["destination"]
        self.limits = {}  # by (parameter, classes, period)
        for row in read_rows(folder / "classes.csv"):
            key = row["parameter"], int(row["classes"]), int(row["period"])
            self.limits.setdefault(key, []).append(float(row["above"]))
        self.shares = {
            (row["node"], row["output"], row["to"], int(row["period"]), int(row["scenario"] or 0)): float(row["share"])
            for row in read_rows(folder / "streams.csv")
        }
        self.destination = functools.cache(self.destination)

    def destination(self, mine, block, realisation, prices=()):
        """The node that a mined block goes to at its period's (name, price) pairs; None if there are no materials."""
        if (material := mine.material(block, realisation)) is None:
            return None
        if len(to := as_list(mine.materials[material]["to"])) == 1:
            return to[0]
        if mine.materials[material].get("decide"):
            return self.block_destination[mine.name, block]
        clusters = self.clusters[mine.name, material]

        def distance(name):
            return sum(((mine.calculate(by, block, realisation) - at) / scale) ** 2 for by, at, scale in clusters[name])

        period = self.period[mine.name, block]
        classes = frozenset(
            (name, 1 + sum(dict(prices)[name] > limit for limit in self.limits[name, count, period]))
            for name, count in mine.materials[material].get("reacts_to", {}).items()
        )
        return self.policy[mine.name, material, min(clusters, key=distance), period][classes]

    def share(self, stream, to, period, scenario):
        if not stream.decided:
            return 1.0
        return self.shares[stream.node, stream.output, to, period, scenario if stream.per_scenario else 0]
