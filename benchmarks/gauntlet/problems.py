"""A problem for each seed, written as planners write them. All prices, costs and recoveries are assumed."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.gauntlet.deposits import BLOCK_TONNES, SHAPES, SLOPE, generate_deposit

PERIODS = (5, 8, 10, 12, 15, 20, 24, 40, 60, 120)
# Each is a function of `head`, in g/t, and is near 0.85 at the ore's usual grade, which stands for `{g}`.
RECOVERIES = {
    "flat": "0.88",
    "curve": "curve(head / {g})",
    "exponential": "0.94 * (1 - exp(-2.4 * head / {g}))",
    "hyperbolic": "0.98 * head / (head + 0.18 * {g})",
    "tiered": "0.91 if head >= 1.1 * {g} else 0.84 if head >= 0.7 * {g} else 0.65 if head >= 0.4 * {g} else 0.3",
    "fixed tail": "max(0, 0.97 - 0.12 * {g} / head)",
    "logarithmic": "min(0.95, max(0, 0.86 + 0.12 * log(max(head / {g}, 1e-6))))",
}
_CURVE = [[0.2, 0.4], [0.45, 0.72], [0.8, 0.86], [1.6, 0.92]]
_PRICE, _PATHS = 55.0, 12
FIRST_WITH_MONEY = 60  # the seeds from here on have capital, tax and strategic decisions

Spec = dict[str, Any]


@dataclass(frozen=True)
class Case:
    seed: int
    path: Path
    simplified: Path | None  # with flat recoveries and a fixed price; None where the problem has those already
    periods: int
    grade: float  # of the ore, roughly
    features: tuple[str, ...]


def is_held_out(seed: int) -> bool:
    """A third of the seeds only judge the search. Nothing may be tuned on them."""
    return seed // 3 % 3 == 2 if seed < 54 else seed % 3 == 2


def write_case(seed: int, folder: Path) -> Case:
    """Shapes, recoveries and periods go round in turn, and all else is drawn."""
    folder.mkdir(parents=True, exist_ok=True)
    draft = _Draft(seed, folder)
    path, simplified = folder / "problem.yaml", folder / "simplified.yaml"
    path.write_text(json.dumps(draft.spec, indent=1))
    simple = draft.simplified()
    simplified.write_text(json.dumps(simple, indent=1))
    features = tuple(draft.features)
    return Case(seed, path, None if simple == draft.spec else simplified, draft.periods, draft.grade, features)


class _Draft:
    """A problem file as `spec`, with its other files written into the folder."""

    def __init__(self, seed: int, folder: Path) -> None:
        self.rng, self.folder = np.random.default_rng([seed, 2016]), folder
        self.periods, shape = PERIODS[seed % len(PERIODS)], SHAPES[seed % len(SHAPES)]
        form = list(RECOVERIES)[seed % len(RECOVERIES)]
        self.features = [shape, f"{form} recovery"]
        self.years = min(self.periods, self.rng.choice([10, 15]) if self.periods > 20 else 20)
        self.milling, self.mining = self.draw(11, 20), self.draw(2.2, 4.5)
        self.spec: Spec = {
            "format": 1,
            "name": f"gauntlet-{seed}",
            "periods": self.periods,
            "discount_rate": round(self.draw(1.06, 1.12) ** (self.years / self.periods) - 1, 5),
            "parameters": {"price": self.price_paths() if self.has(0.25, "price paths") else _PRICE},
            "curves": {"curve": _CURVE},
            "mines": {},
        }
        shapes = [shape, *[str(self.rng.choice(SHAPES))] * self.has(0.25, "two mines")]
        rock, ore, self.grade = self.add_mines(shapes)
        life = self.periods * self.draw(0.7, 1.1)
        self.add_nodes(RECOVERIES[form].format(g=f"{self.grade:.3g}"), ore / life * self.draw(0.7, 1.0))
        self.add_materials(has_grades=len(self.spec["nodes"]) > 2)
        fleet = max(rock / life * self.draw(0.9, 1.5), 12 * BLOCK_TONNES)
        total = " + ".join(f"{name}.tonnes" for name in self.spec["mines"])
        self.spec["targets"] = {"fleet": {"of": total, "max": round(fleet, -3)}}
        if seed >= FIRST_WITH_MONEY:
            self.add_business_case(ore)

    def draw(self, low: float, high: float) -> float:
        return round(float(self.rng.uniform(low, high)), 3)

    def has(self, chance: float, feature: str) -> bool:
        is_drawn = bool(self.rng.uniform() < chance)
        self.features += [feature] * is_drawn
        return is_drawn

    def price_paths(self) -> Spec:
        steps = self.rng.normal(0, 0.12 * np.sqrt(self.years / self.periods), (self.periods, _PATHS))
        header = ",".join(f"path_{number}" for number in range(1, _PATHS + 1))
        np.savetxt(self.folder / "price.csv", _PRICE * np.exp(steps.cumsum(axis=0)), "%.2f", ",", "\n", header, "", "")
        return {"paths": "price.csv"}

    def add_mines(self, shapes: list[str]) -> tuple[float, float, float]:
        """Returns the rough reserve of all: rock, ore and grade. More periods get more blocks."""
        blocks = self.draw(3000, 6000) * max(self.periods / 20, 1) ** 0.7 / len(shapes)
        realisations, reserves = int(self.rng.integers(3, 9 if len(shapes) == 1 else 5)), []
        for name, shape in zip(("north", "south"), shapes, strict=False):
            peak = self.draw(0.9, 1.6) if shape == "porphyry" else self.draw(1.4, 3.5)
            deposit = generate_deposit(self.rng, shape, blocks, realisations, peak)
            (self.folder / f"{name}.csv").write_text(deposit.table())
            reserves.append(deposit.rough_reserve(1.3 * self.milling / (0.85 * _PRICE)))
            self.spec["mines"][name] = {
                "blocks": f"{name}.csv",
                "realisations": realisations,
                "slope": SLOPE,
                "attributes": {"tonnes": "2.6 * volume", "gold": "tonnes * au", "sulphur": "tonnes * s / 100"},
                "cash": f"-{self.mining} * tonnes" + (name == "south") * " - 1.5 * (tonnes - out.dump.tonnes)",
            }
        rock, ore, grade = np.transpose(reserves)
        return rock.sum(), ore.sum(), float(np.average(grade, weights=ore))

    def add_nodes(self, recovery: str, feed: float) -> None:
        feed, year = round(max(feed, 4 * BLOCK_TONNES), -3), round(self.periods / self.years)
        mill: Spec = {
            "define": {"head": "gold / tonnes", "recovery": recovery},
            "cash": f"recovery * gold * price - {self.milling} * tonnes",
            "capacity": {"tonnes": feed},
            "targets": {},
        }
        nodes = self.spec["nodes"] = {"mill": mill, "dump": {}}
        if self.has(0.35, "ramp-up"):
            mill["capacity"]["tonnes"] = {"1": 0.25 * feed, str(1 + year): 0.7 * feed, str(1 + 2 * year): feed}
        if self.has(0.5, "pile"):
            rule = [{}, {}, {"mixing": "fifo"}, {"reclaim": "planned"}][self.rng.integers(4)]
            self.features[-1] = " ".join([*rule.values(), "pile"])
            nodes["pile"] = {"stockpile": {"to": ["mill"], **rule}, "cash": "-1.1 * out.tonnes"}
        if self.has(0.3, "leach pad"):
            nodes["leach"] = {
                "define": {"head": "gold / tonnes", "recovery": "0.62 * head / (head + 0.06)"},
                "cash": "recovery * gold * price - 4.5 * tonnes",
                "capacity": {"tonnes": feed},
                "overflow": "dump",
            }
        if self.has(0.25, "priced capacity"):
            mill["capacity"]["tonnes"] = {"max": mill["capacity"]["tonnes"], "penalty": round(60 * self.grade)}
        elif not self.has(0.25, "hard capacity"):
            mill["overflow"] = "pile" if "pile" in nodes else "dump"
        if self.has(0.3, "blend"):
            mill["targets"]["sulphur"] = {"of": "sulphur", "per": "tonnes", "max": 0.021, "penalty": 2500}
        if self.has(0.2, "least feed"):
            least = {"1": 0, str(1 + 2 * year): 0.7 * feed, str(2 + 2 * year + self.periods // 4): 0}
            mill["targets"]["feed"] = {"of": "tonnes", "min": least, "penalty": 6}

    def add_materials(self, has_grades: bool) -> None:
        """With more than a mill and a dump, there is always a choice of destination."""
        to, cut_off = list(self.spec["nodes"]), round(self.milling / (0.8 * _PRICE), 2)
        if not has_grades and self.has(0.3, "fixed cut-off"):
            materials = {"ore": {"where": f"au > {cut_off}", "to": ["mill"]}, "waste": {"to": ["dump"]}}
        elif self.has(0.2, "by block"):
            materials = {"rock": {"to": to, "decide": "block"}}
        else:
            by = ["au", "s"] if "blend" in self.features else ["au"]
            ore = {"to": to, "clusters": int(self.rng.integers(5, 9)) * len(by), "by": by}
            materials = {"ore": {"where": f"au > {self.rng.choice([0, 0.15])}", **ore}, "waste": {"to": ["dump"]}}
        for mine in self.spec["mines"].values():
            mine["materials"] = materials

    def add_business_case(self, ore: float) -> None:
        spec, mill = self.spec, self.spec["nodes"]["mill"]
        margin, length = ore * (0.85 * _PRICE * self.grade - self.milling), self.years / self.periods
        capacity, key = mill["capacity"], "tonnes"
        if isinstance(capacity[key], dict) and "max" in capacity[key]:
            capacity, key = capacity[key], "max"
        spec["parameters"]["feed"], capacity[key] = capacity[key], "feed"
        spec |= {"period_length": length, "discount_rate": round((1 + spec["discount_rate"]) ** (1 / length) - 1, 5)}
        spec["life"] = {"fixed_cost": f"{margin / self.years * self.draw(0.03, 0.12):.3g} * period_length"}
        if self.has(0.7, "second line"):
            cost = round(margin * self.draw(0.01, 0.05))
            spec["investments"] = {"line": {"cost": cost, "lead": round(1 / length), "max": 2}}
            capacity[key] = "feed * (0.7 + 0.3 * line)"
        if self.has(0.5, "two grinds"):
            spec["modes"] = {"grind": {"fine": {"gain": 1.02, "rate": 0.9}, "coarse": {"gain": 0.98, "rate": 1.1}}}
            mill["cash"], capacity[key] = f"gain * {mill['cash']}", f"{capacity[key]} * rate"
        if "south" in spec["mines"]:
            spec["mines"]["south"]["life"] = {
                "opening_cost": round(0.02 * margin),
                "fixed_cost": 0.002 * margin * length,
            }
        if self.has(0.6, "tax"):
            spec |= {"initial_capital": round(0.08 * margin), "tax": {"rate": 0.3, "depreciation": 5}}
        if self.has(0.3, "tailings limit"):
            mill["targets"]["tailings"] = {"of": "tonnes", "max": round(0.7 * ore), "cumulative": True}

    def simplified(self) -> Spec:
        spec = json.loads(json.dumps(self.spec))
        spec["parameters"]["price"] = _PRICE
        for name, flat in (("mill", RECOVERIES["flat"]), ("leach", "0.52")):
            if name in spec["nodes"]:
                spec["nodes"][name]["define"]["recovery"] = flat
        return spec
