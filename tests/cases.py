"""Small problems and plans for tests: spelt out, or generated from a seed."""

import csv
import gzip
import io
import itertools
import math
import random
import textwrap
from pathlib import Path

from ruamel.yaml import YAML

from tests.oracle.reading import as_list, read_problem

CLOSED_EDGES = range(56, 60)  # seeds; few, since that leaves little of so small a model
HARD_SHAPES = range(60, 72)  # seeds whose mines have a `mining_width` or a hard `sink_rate`
PHASED = range(72, 80)  # seeds whose mines have `phases`, given in the even ones and designed in the odd
MONEYED = range(300, 332)  # seeds with the keys on time and money
RISKY = range(400, 424)  # seeds with held-out price paths, and with `risk`, `reacts_to` or both


def write_table(path, table):
    """Write bytes, text, or a dict of columns as CSV. A name that ends in `.gz` is packed."""
    if isinstance(table, dict):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([table, *zip(*table.values(), strict=True)])
        table = text.getvalue()
    content = table if isinstance(table, bytes) else textwrap.dedent(table).lstrip("\n").encode()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)


def write_case(folder, spec, **tables):
    """Write problem.yaml from a dict or text, and return its path. A table `blocks` becomes `blocks.csv`.

    A table's name that has a dot is the file's whole name.
    """
    if isinstance(spec, dict):
        yaml, text = YAML(typ="safe", pure=True), io.StringIO()
        yaml.sort_base_mapping_type_on_output, yaml.width = False, 1000
        yaml.representer.ignore_aliases = lambda _: True
        yaml.dump(spec, text)
        spec = text.getvalue()
    for name, table in {"problem.yaml": spec, **tables}.items():
        write_table(Path(folder, name if "." in name else f"{name}.csv"), table)
    return Path(folder, "problem.yaml")


def random_case(seed, folder):
    """Write a small random problem and return its path. A few dozen seeds use every key of the problem file."""
    case = RandomCase(seed)
    return write_case(folder, case.spec, **case.tables)


class RandomCase:
    """A problem file as `spec`, and its files as `tables`.

    Expressions measure a mine's positions from its parameters `MINE_x` and `MINE_z`, so that it can be moved.
    """

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.periods = rng.randint(3, 5)
        self.mass = "tonnes" if self.chance(0.85) else "rock_t"
        self.tight = self.chance(0.35)  # otherwise a random plan mostly keeps the hard limits
        self.paired = rng.randint(2, 4) if self.chance(0.3) else 0
        self.holdout = self.chance(0.35)
        self.tables = {}
        self.parameters = {"cut_off": self.number(0.3, 0.6), "fee": self.by_period(1, 3), "price": self.price()}
        if self.chance(0.15):
            self.parameters["fx"] = self.paths("fx", 0.8, 1.2)

        mines = ["north", "south", "east"][: rng.choice([1, 1, 2, 2, 3])]
        extras = {name: rng.sample(["au_g", "hours"], rng.randint(0, 2)) for name in mines}
        per_tonne = {self.mass: 1, "cu_t": 0.006} | {name: 0.5 for names in extras.values() for name in names}
        self.flow = {name: amount * 4000 * len(mines) for name, amount in per_tonne.items()}  # a node's usual feed
        self.order = rng.sample(["mill", "leach", "smelter"], rng.randint(1, 3))
        self.order += rng.sample(["pile", "heap", "bed"], rng.choice([0, 1, 1, 2, 2, 3]))
        rng.shuffle(self.order)
        self.order.append("dump")  # material only reaches an earlier node of this order after a lag

        self.spec = {
            "format": 1,
            "name": f"random-{seed}",
            "periods": self.periods,
            "discount_rate": self.number(0, 0.2),
        }
        self.maybe(self.spec, 0.5, risk_discount_rate=self.number(0, 0.3))
        self.maybe(self.spec, 0.7, discounting=rng.choice(["end", "start", "middle"]))
        self.spec |= {"scenarios": "paired"} if self.paired else {}
        self.spec["parameters"] = self.parameters
        self.spec["curves"] = {"recovery": [[0.2, 0.3], [0.5, self.number(0.5, 0.7)], [0.9, 0.92]]}
        self.spec["mines"] = {name: self.mine(name, extras[name], len(mines)) for name in mines}
        self.spec["nodes"] = {name: self.node(name) for name in rng.sample(self.order, len(self.order))}
        self.top_level()
        if seed in CLOSED_EDGES:
            self.spec["mines"]["north"]["edges"] = "closed"
        for mine in self.spec["mines"].values() if seed in HARD_SHAPES else ():
            self.maybe(mine, 0.8, mining_width=rng.choice([13, 20, 30]))
            self.maybe(mine, 0.5, sink_rate={"max": self.by_period(4, 14)} | rng.choice([{}, {"penalty": "hard"}]))
        for mine in self.spec["mines"].values() if seed in PHASED else ():
            mine["phases"] = {"count": rng.randint(1, 3)} if seed % 2 else {"of": f"1 + (x > {rng.randint(10, 30)})"}
            self.maybe(mine["phases"], 0.6, benches_per_period=2, lead={"min": 0, "max": 1})
            self.maybe(mine, 0.4, mining_width=13)
        if seed in MONEYED:
            self.business_case()
        if seed in RISKY:
            self.market(seed)

    def market(self, seed):
        rng = self.rng
        self.parameters["price"] = self.paths("price", 4000, 8000, count=4) | {"holdout": int(self.holdout)}
        if seed % 3:
            self.spec["risk"] = {"weight": rng.choice([0.3, 0.7, 1]), "tail": rng.choice([0.1, 0.34, 0.5, 1])}
        materials = [kind for mine in self.spec["mines"].values() for kind in mine.get("materials", {}).values()]
        for material in materials if seed % 3 != 1 else ():
            if "clusters" in material and material["to"][1:] and self.chance(0.8):
                material["reacts_to"] = {"price": rng.choice([2, 3])} | ({"fx": 2} if "fx" in self.parameters else {})

    def business_case(self):
        rng, spec, mass = self.rng, self.spec, self.mass
        plant = rng.choice([name for name in self.order if name in ("mill", "leach", "smelter")])
        node, usual = spec["nodes"][plant], self.flow[mass]
        spec["units"] = {"currency": "USD", mass: "t"}
        self.maybe(spec, 0.5, period_length=self.by_period(0.25, 2))
        self.maybe(spec, 0.7, initial_capital=self.number(0, 1e5))
        self.maybe(spec, 0.6, capital=f"0.4 * north.{mass} + 500 * period_length")
        self.maybe(spec, 0.75, tax={"rate": self.number(0.1, 0.4), "depreciation": rng.choice([0, 1, 2.5, 10])})
        node["cash"] = {"sales": node["cash"], "upkeep": -100}
        if self.chance(0.7):
            spec["investments"] = {"line": {"cost": self.by_period(2e3, 2e4)}}
            self.maybe(spec["investments"]["line"], 0.6, lead=rng.randint(0, 1), lasts=2, max=3)
            node.setdefault("capacity", {})[mass] = {"max": f"({usual} + 900 * line) * period_length", "penalty": 3}
        if self.chance(0.7):
            spec["modes"] = {
                "grind": {"fine": {"boost": 300, "rate": 0.8}, "coarse": {"boost": self.by_period(0, 99), "rate": 1.2}}
            }
            node["cash"]["bonus"] = "boost * cu_t"
            node["targets"]["pace"] = {
                "of": mass,
                "min": f"{0.3 * usual} * rate",
                "max": f"{usual} * rate",
                "penalty": 2,
            }
        for place in (spec, spec["mines"]["north"], *(spec["nodes"][name] for name in self.order[:-1])):
            life = {"fixed_cost": rng.choice([800, "900 * period_length"]), "closure_cost": self.by_period(0, 5e3)}
            self.maybe(place, 0.4, life=life | ({"opening_cost": self.by_period(0, 5e3)} if self.chance(0.5) else {}))
        for target in (
            target for place in (spec, *spec["nodes"].values()) for target in place.get("targets", {}).values()
        ):
            self.maybe(target, 0.4, cumulative=True)
        spec["define"] = {"margin": f"{plant}.cash + north.cash"}
        spec["cash"] = {"others": spec.get("cash", 0), "royalty": "-0.02 * margin"}

    def chance(self, share):
        return self.rng.random() < share

    def maybe(self, spec, share, **keys):
        if self.chance(share):
            spec.update(keys)

    def number(self, low, high):
        return float(f"{self.rng.uniform(low, high):.5g}")

    def some(self, names, most=3):
        return self.rng.sample(names, self.rng.randint(1, min(most, len(names))))

    def by_period(self, low, high, unbounded=None):
        values = [self.number(low, high) for _ in range(self.periods)]
        if unbounded and self.chance(0.3):
            values[-1] = unbounded
        return self.rng.choice([values[0], values[0], values, {1: values[0], self.rng.randint(2, 3): values[-1]}])

    def price(self):
        return self.paths("price", 4000, 8000) if self.chance(0.3) else self.by_period(4000, 8000)

    def paths(self, name, low, high, count=2):
        paths = [f"path_{number + 1}" for number in range(self.paired or count)]
        self.tables[f"{name}.csv"] = {path: [self.number(low, high) for _ in range(self.periods)] for path in paths}
        return {"paths": f"{name}.csv"}

    def condition(self):
        return self.rng.choice(["period % 2 == 1", "period % 2 == 0", "period >= 2", "not 1 < period <= 2"])

    def target(self, of, usual, per=None):
        """A target whose bounds lie about a usual value."""
        sides = self.rng.choice([["min"], ["max"], ["min", "max"]])
        hard = [side for side in sides if self.chance(0.25)]
        ranges = {"min": (0.5, 0.95), "max": (1, 1.3)}
        if not self.tight:
            ranges |= {side: {"min": (-2, -1), "max": (200, 300)}[side] for side in hard}
        target = {"of": of} | ({"per": per} if per else {})
        for side in sides:
            low, high = ranges[side]
            target[side] = self.by_period(low * usual, high * usual, math.inf if side == "max" else -math.inf)
        exponent = self.rng.choice([1, 1, 1, 0.5, 1.5, 2])
        price = 1e4 / (usual * (self.flow[self.mass] if per else 1)) ** exponent
        prices = {"under": "min", "over": "max"}
        prices = {
            key: "hard" if s in hard else self.by_period(price, 3 * price) for key, s in prices.items() if s in sides
        }
        if hard != sides:
            target["penalty"] = prices if hard or self.chance(0.5) else self.by_period(price, 3 * price)
            target |= {"exponent": exponent} if exponent != 1 else {}
        return target

    def targets(self, **choices):
        return {name: self.target(*choice) for name, choice in choices.items() if self.chance(0.35)}

    def mine(self, name, extras, mine_count):
        rng, mass = self.rng, self.mass
        count = rng.choice([1, self.paired, self.paired]) if self.paired else rng.choice([1, 2, 3, 6 - mine_count])
        mine = self.blocks(name, count)
        if self.holdout and count > 1 and self.chance(0.7):
            mine["holdout"] = 1
        depth = f"({name}_z - z)"
        formulas = {"au_g": f"{mass} * `Au ppm`", "hours": f"{mass} * (0.8 if rock == 'SUL' else 0.2 + {depth} / 100)"}
        mine["attributes"] = {mass: "density * volume", "cu_t": f"{mass} * cu / 100"}
        mine["attributes"] |= {extra: formulas[extra] for extra in extras}
        self.maybe(mine, 0.3, earliest=f"2 if x > {name}_x + 15 else 1")
        mine["cash"] = f"-fee * {mass} - 0.1 * out.{mass}"
        if self.chance(0.93):
            mine["materials"] = self.materials()
            mine["define"] = {"haul": f"0.6 * out.{rng.choice(as_list(mine['materials']['waste']['to']))}.{mass}"}
            mine["cash"] += " - haul"
        mine["targets"] = self.targets(fleet=(mass, 8000), grade=("cu_t", 0.006, mass))
        self.maybe(mine, 0.35, smoothing={"radius": rng.choice([10, 15, 20, 24.5]), "penalty": self.by_period(50, 200)})
        self.maybe(mine, 0.35, sink_rate={"max": rng.choice([4, 5, 10, 12]), "penalty": self.by_period(500, 2000)})
        return mine

    def blocks(self, name, realisations):
        """A mine's block file, and the keys that say how to read it."""
        rng = self.rng
        form = rng.choice(["usual", "usual", "coordinates", "indices", "grid", "headless"])
        count = [rng.randint(3, 5), rng.randint(2, 3), rng.randint(3, 4)]
        size = rng.choice([[10, 10, 5], [10, 10, 10], [12, 8, 6], [7.5, 10, 5]])
        origin = [rng.choice([5, 451_203.5]), rng.choice([-40, 7_012_450]), rng.choice([2.5, 310])]
        cells = [cell[::-1] for cell in itertools.product(*map(range, count[::-1]))]
        whole = form == "grid" or self.chance(0.5)
        if form != "grid":
            cells = rng.sample(cells, len(cells) if whole else len(cells) * 3 // 4)
        mine = {"blocks": f"{name}.csv" + ".gz" * self.chance(0.15), "block_size": size}
        axes = {"coordinates": ["mid_e", "mid_n", "mid_h"], "indices": ["ix", "iy", "iz"], "grid": []}.get(form)
        if axes is None:
            axes = rng.choice([["x", "y", "z"], ["XC", "YC", "ZC"], ["Easting", "Northing", "RL"]])
            if whole and self.chance(0.5):
                del mine["block_size"]
        else:
            mine[form] = axes or {"origin": origin, "count": count}
        if form == "coordinates":
            mine["rotation"] = 0
        start, step = (origin, size) if form != "indices" else ([1, 1, 1], [1, 1, 1])
        table = {axis: [start[at] + cell[at] * step[at] for cell in cells] for at, axis in enumerate(axes)}
        origin = size if form == "indices" else origin
        self.parameters |= {f"{name}_x": origin[0], f"{name}_z": origin[2] + count[2] * size[2]}
        table |= {"rock": rng.choices(["SUL", "OX", "W"], [3, 2, 1], k=len(cells))}
        table |= {"Density": [self.number(2.2, 3) for _ in cells]}
        self.grades(name, mine, table, realisations, separate=form != "headless" and self.chance(0.2))
        self.slope(name, mine, cells)
        self.tables[mine["blocks"]] = table
        if form == "headless":
            mine["columns"] = list(table)
            self.tables[mine["blocks"]] = "".join(
                f"{' '.join(map(str, row))}\n" for row in zip(*table.values(), strict=True)
            )
        return mine

    def grades(self, name, mine, table, realisations, separate):
        def column():
            return [self.number(0.05, 1.2) for _ in table["rock"]]

        table["Au ppm"] = column()
        if self.chance(0.2):
            table["Au ppm"][self.rng.randrange(len(table["rock"]))] = -99
            mine["missing"] = {"Au ppm": 0.1}
        if separate:
            mine["realisations"] = f"{name}_sims/*.csv"
            self.tables |= {f"{name}_sims/{9 + number}.csv": {"cu": column()} for number in range(realisations)}
        elif realisations == 1:
            table["cu"] = column()
        else:
            mine["realisations"] = realisations
            table |= {f"cu_{number + 1}": column() for number in range(realisations)}
            if self.chance(0.2):
                table["cu"], mine["prefer"] = column(), self.rng.choice(["realisations", "realisations", "plain"])

    def slope(self, name, mine, cells):
        if self.chance(0.1):
            row = {cell: number for number, cell in enumerate(cells)}
            lists = [[row[up] for dx in (-1, 0, 1) if (up := (x + dx, y, z + 1)) in row] for x, y, z in cells]
            lines = [" ".join(map(str, [block, len(above), *above])) for block, above in enumerate(lists)]
            mine["precedence"], self.tables[f"{name}.prec"] = f"{name}.prec", "\n".join(lines) + "\n"
            return
        by_azimuth = {0: self.number(30, 60), 110: self.number(30, 60), 250: self.number(30, 60)}
        zones = [{"angle": 35, "where": "rock == 'OX'"}, {"angle": by_azimuth, "benches": 2}]
        mine["slope"] = self.rng.choice(
            [45, self.number(30, 60), {"angle": by_azimuth}, {"angle": 40, "benches": 2}, zones]
        )

    def materials(self):
        def material(where, rules):
            rule, to = self.rng.choice(rules), self.rng.sample(self.order, min(len(self.order), self.rng.randint(2, 3)))
            by = self.rng.choice([["cu"], ["cu", "`Au ppm`"], [f"cu_t / {self.mass}", "density"]])
            keys = {"one": {"to": to[:1]}, "block": {"decide": "block"}, "clusters": {"clusters": 3, "by": by}}[rule]
            return ({"where": where} if where else {}) | {"to": to} | keys

        return {
            "oxide": material("rock == 'OX'", ["one", "block", "block", "clusters"]),
            "sulphide": material("rock != 'W' and cu >= cut_off", ["one", "clusters", "clusters"]),
            "waste": material(None, ["one", "one", "clusters"]),
        }

    def node(self, name):
        if name == "dump":
            return self.rng.choice([{}, {"cash": f"-0.2 * {self.mass}"}])
        later = self.order[self.order.index(name) + 1 :]
        is_pile = name in ("pile", "heap", "bed")
        node = self.pile(name, later) if is_pile else self.plant(name, later)
        if self.chance(0.3 if is_pile else 0.85):
            self.maybe(node, 0.5, overflow=self.rng.choice(later))
            node["capacity"] = {}
            for attribute in self.some(list(self.flow), 2):
                most = self.by_period(0.4 * self.flow[attribute], 1.6 * self.flow[attribute], math.inf)
                soft = self.chance(0.4) or not (self.tight or "overflow" in node)
                price = 1e4 / self.flow[attribute]
                node["capacity"][attribute] = (
                    {"max": most, "penalty": self.by_period(price, 2 * price)} if soft else most
                )
        self.maybe(node, 0.25 if self.tight else 0.12, receives=self.condition())
        return node

    def pile(self, name, later):
        rng, mass = self.rng, self.mass
        lag = rng.choice([0, 1, 1])
        to = self.some([other for other in self.order[:-1] if other != name] if lag else later)
        pile = {
            "to": to,
            "reclaim": rng.choice(["fill", "fill", "fill", "all", "all", "planned", "planned", "per_scenario"]),
        }
        if pile["reclaim"] == "fill":
            to.sort(key=self.order.index)  # filling a later node first could close a cycle
            if self.chance(0.5):
                del pile["reclaim"]
        elif pile["reclaim"] == "all":
            self.maybe(pile, 0.6, split=rng.choice(["planned", "per_scenario"]))
        self.maybe(pile, 0.3 if lag else 1, lag=lag)
        self.maybe(pile, 0.6, mixing=rng.choice(["blend", "fifo", "fifo", "fifo"]))
        self.maybe(pile, 0.4, opening={key: self.number(0.5 * usual, 2 * usual) for key, usual in self.flow.items()})
        node = {
            "stockpile": pile,
            "cash": f"-0.5 * {mass} - 0.8 * out.{mass} - 3 * out.{to[-1]}.cu_t - stock.{mass} / 50",
        }
        node["targets"] = self.targets(
            room=(f"stock.{mass}", self.flow[mass]), grade=("out.cu_t", 0.006, f"out.{mass}")
        )
        self.maybe(rng.choice([node, pile]), 0.3, releases=self.condition())
        return node

    def plant(self, name, later):
        rng, mass = self.rng, self.mass
        define = {
            "copper": "cu_t * recovery(head)",
            "head": f"100 * cu_t / {mass}",
            "conc": f"min(30 * copper, 0.2 * {mass})",
        }
        cash = "copper * price" + " * fx" * ("fx" in self.parameters) + f" - {self.number(4, 12)} * {mass}"
        cash += "".join({"au_g": " + 9 * au_g", "hours": " - 2 * hours"}.get(attribute, "") for attribute in self.flow)
        extras = [
            f"sqrt(1 + {mass})",
            f"50 * log(2 + {mass})",
            "exp(period)",
            "abs(cu_t - 20) ** 1.5",
            "max(conc, 300)",
        ]
        cash += f" - {rng.choice([*extras, f'(900 if {mass} > 1234.5 or period == 2 else 0)'])}"
        node = {"define": define, "cash": cash}
        node["targets"] = self.targets(feed=(mass, self.flow[mass]), grade=("cu_t", 0.006, mass))
        concentrate, tailings = {mass: "conc", "cu_t": "copper"}, {mass: f"{mass} - conc", "cu_t": "cu_t - copper"}
        outputs = rng.choice([{}, {"all": None}, {"product": concentrate}, {"product": concentrate, "tails": tailings}])
        for output, carries in outputs.items():
            lag = rng.choice([0, 0, 1, 2])
            spec = {"to": self.some(self.order if lag else later)} | ({"carries": carries} if carries else {})
            self.maybe(spec, 1 if lag else 0.3, lag=lag)
            self.maybe(spec, 0.4, split=rng.choice(["planned", "per_scenario"]))
            node.setdefault("outputs", {})[output] = spec
            node["cash"] += f" - 0.3 * out.{mass} - 7 * out.{spec['to'][0]}.cu_t"
        return node

    def top_level(self):
        mass, nodes = self.mass, self.spec["nodes"]
        dug = " + ".join(f"{name}.{mass}" for name in self.spec["mines"])
        terms = [f"{name}.stock.{mass}" if "stockpile" in nodes[name] else f"{name}.conc" for name in self.order[:-1]]
        terms += [
            f"{name}.out.{nodes[name]['stockpile']['to'][0]}.cu_t" for name in nodes if "stockpile" in nodes[name]
        ]
        self.maybe(self.spec, 0.5, cash=f"-100 * period - fee / 10 * ({' + '.join(terms)} + north.out.{mass})")
        self.spec["targets"] = self.targets(fleet=(dug, 2 * self.flow[mass]), strip=(f"dump.{mass}", 0.4, dug))


def random_plan(seed, problem_path, folder):
    """Write a random plan that keeps the slopes and `earliest`, and return its folder."""
    rng, problem, folder = random.Random(seed), read_problem(problem_path), Path(folder)
    files = {
        "schedule": ["mine block x y z period destination" + " phase" * (seed in PHASED)],
        "clusters": ["mine material cluster by centre scale"],
        "policy": ["mine material cluster period destination" + " class.price class.fx" * (seed in RISKY)],
        "streams": ["node output to period scenario share", *random_shares(rng, problem)],
    }

    def destination(material, period):
        to = as_list(material["to"])
        return rng.choice([node for node in to if problem.receives(node, period)] or to[:1])

    reactions = set()
    if decisions := list(random_decisions(random.Random(seed), problem)):
        files["decisions"] = ["name period value", *decisions]
    for name, mine in problem.mines.items():
        for block, period in enumerate(random_periods(rng, mine, len(problem.periods))):
            material = mine.materials.get(mine.material(block, 0), {})
            to = destination(material, period) if period and "decide" in material else ""
            files["schedule"].append([name, block, *mine.position[block].tolist(), period, to, min(period, 2)])
        for kind, material in mine.materials.items():
            scales = {by: rng.uniform(0.5, 2) for by in as_list(material.get("by", []))}
            usual = {by: [mine.calculate(by, block) for block in mine.blocks] for by in scales}
            for cluster in range(1, material.get("clusters", 0) + 1):
                for by, values in usual.items():
                    centre, scale = rng.uniform(min(values), max(values)), scales[by] * (max(map(abs, values)) or 1)
                    files["clusters"].append([name, kind, cluster, by, centre, scale])
                counts = [material.get("reacts_to", {}).get(price) for price in ("price", "fx")]
                for classes in itertools.product(*(range(1, count + 1) if count else [""] for count in counts)):
                    files["policy"] += [
                        [name, kind, cluster, at, destination(material, at), *classes] for at in problem.periods
                    ]
            reactions |= material.get("reacts_to", {}).items()
    for (price, count), at in itertools.product(sorted(reactions), problem.periods):
        limits = sorted(rng.uniform(0.9, 1.1) * rng.choice(problem.paths[price][at - 1]) for _ in range(count - 1))
        rows = files.setdefault("classes", ["parameter classes class period above"])
        rows += [[price, count, number, at, limit] for number, limit in enumerate(limits, 2)]
    for name, (header, *rows) in files.items():
        write_table(folder / f"{name}.csv", {key: [row[at] for row in rows] for at, key in enumerate(header.split())})
    return folder


def random_decisions(rng, problem):
    for name, spec in problem.spec.get("investments", {}).items():
        when = rng.choices(problem.periods, k=rng.randint(0, spec.get("max", 1)))
        yield from ([name, period, when.count(period)] for period in {1, *when})
    for name, options in problem.spec.get("modes", {}).items():
        yield from ([name, period, rng.choice(list(options))] for period in problem.periods)
    for name, spec in problem.locations.items():
        first, last = rng.choice([1, 1, 2]) if name != "complex" else 1, len(problem.periods) - rng.choice([0, 0, 1, 2])
        yield from (
            [f"{name}.open", period, int(first <= period <= last)] for period in problem.periods if "life" in spec
        )


def random_periods(rng, mine, periods):
    """Each block's period, with 0 for unmined."""
    keys = {block: mine.cell[:, 2].max() - mine.cell[block, 2] + 2 * rng.random() for block in mine.blocks}
    wanted = {
        block: 1 + int(rank * (periods + 0.4) / len(keys)) for rank, block in enumerate(sorted(keys, key=keys.get))
    }
    chosen = {}

    def period(block):
        if block not in chosen:
            chosen[block] = max(wanted[block], math.ceil(mine.earliest(block)), *map(period, mine.predecessors[block]))
        return chosen[block]

    return [period(block) if period(block) <= periods else 0 for block in mine.blocks]


def random_shares(rng, problem):
    for stream in problem.streams:
        scenarios = range(1, len(problem.scenarios) + 1) if stream.per_scenario else [""]
        for period, scenario in itertools.product(problem.periods if stream.decided else [], scenarios):
            count = len(stream.to) + (stream.rule != "all")  # the last part of a pile's stock stays
            weights = [rng.choice([0, rng.random(), rng.random()]) for _ in range(count)]
            weights[rng.randrange(count)] += 0.1
            for to, weight in zip(stream.to, weights, strict=False):
                yield [stream.node, stream.output, to, period, scenario, weight / sum(weights)]
