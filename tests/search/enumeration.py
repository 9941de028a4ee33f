"""Linear problems so small that the plain valuation can try every plan."""

import functools
import itertools
import math
import random

from tests import oracle
from tests.cases import write_case
from tests.oracle.valuation import find_objective, value_on


def linear_case(seed, folder, shares=True, edit=None):
    """Write a random problem of four blocks. Without `shares`, it has none to decide. `edit` may change its keys.

    It may also return further tables.
    """
    rng = random.Random(seed)
    periods, tables = rng.choice([2, 2, 2, 3]), {}

    def chance(share):
        return rng.random() < share

    def number(low, high):
        return round(rng.uniform(low, high), 2)

    def soft(**target):
        exponent = rng.choice([1, 1, 1.5, 2])
        return target | {"penalty": number(1, 12) / exponent**2, "exponent": exponent}

    def some(share, **keys):
        return {key: value for key, value in keys.items() if chance(share)}

    concentrate = {"to": ["smelter"], "lag": rng.choice([0, 1]), "carries": {"tonnes": "tonnes / 4", "metal": "metal"}}
    targets = some(0.35, feed=soft(of="tonnes", min=number(5, 20)))
    targets |= some(0.35, band=soft(of="metal", per="tonnes", min=number(0.6, 1), max=number(1, 1.4)))
    mill = {"cash": "price * metal - 5 * tonnes", "targets": targets, "capacity": {"tonnes": number(6, 20)}}
    nodes, to = {"mill": mill, "dump": {"cash": "-0.3 * tonnes"}}, ["mill", "dump"]
    if chance(0.6):
        pile = {"to": ["mill"], "reclaim": rng.choice(["fill", "fill", "all", *["planned"] * shares])}
        pile |= some(0.5, opening={"tonnes": number(3, 20), "metal": number(1, 20)})
        nodes["pile"] = {"stockpile": pile, "cash": "-0.4 * out.tonnes - 0.1 * stock.tonnes"}
        nodes["pile"]["targets"] = some(0.3, room=soft(of="stock.tonnes", max=number(2, 10)))
        to = rng.choice([to, ["mill", "pile"], ["pile", "dump"]])
    if chance(0.6):
        mill["overflow"] = "pile" if "pile" in nodes and chance(0.8) else "dump"
    elif chance(0.7):
        mill["capacity"]["tonnes"] = {"max": number(6, 20), "penalty": number(2, 20)}
    if chance(0.4):
        mill["outputs"] = {"concentrate": concentrate}
        nodes["smelter"] = {"cash": "6 * metal - 3 * tonnes", "targets": some(0.4, top=soft(of="metal", max=10))}
    mill |= some(0.15, receives="period > 1")

    layouts = rng.choice([{"pit": [(0, 1), (1, 1), (2, 1), (1, 0)]}, dict.fromkeys(["pit", "far"], ((0, 1), (0, 0)))])
    mines = {}
    for name, cells in layouts.items():
        count = rng.choice([1, 2])
        table = {"x": [x for x, _ in cells], "y": [0] * len(cells), "z": [z for _, z in cells]}
        table |= {"t": [rng.randint(6, 12) for _ in cells], "ore": [int(z == 0 or x == 2) for x, z in cells]}
        tables[name] = table | {f"g_{n + 1}": [number(0.1, 2) for _ in cells] for n in range(count)}
        mines[name] = {
            "blocks": f"{name}.csv",
            "block_size": [1, 1, 1],
            "realisations": count,
            "slope": 45,
            "attributes": {"tonnes": "t", "metal": "t * g"},
            "materials": {
                "ore": {"where": "ore", "to": to, "decide": "block"} if chance(0.8) else {"where": "ore", "to": to[:1]},
                "waste": {"to": [rng.choice(["dump", "dump", to[0]])]},
            },
            "cash": f"-{number(0.2, 2)} * tonnes",
            **some(0.25, earliest="2 if z == 0 else 1"),
        }
    dug = " + ".join(f"{name}.tonnes" for name in mines)
    fleet = {"of": dug, "max": number(20, 35)} | some(0.25, min=5)
    spec = {
        "format": 1,
        "periods": periods,
        "discount_rate": number(0, 0.3),
        **some(0.5, risk_discount_rate=number(0, 0.5), discounting="start", cash="-3 * period"),
        "parameters": {"price": [number(6, 16) for _ in range(periods)]},
        "mines": mines,
        "nodes": nodes,
        "targets": {"fleet": fleet if chance(0.6) else soft(**fleet)},
    }
    if edit:
        tables |= edit(spec, rng) or {}
    return write_case(folder, spec, **tables)


def with_more_choices(spec, rng):
    """Clusters, one for each grade, so that every realisation of a block may go its own way; queues; and splits."""
    spec["periods"], nodes = 2, spec["nodes"]
    del spec["parameters"]["price"][2:]
    for mine in spec["mines"].values():
        if mine["materials"]["ore"].pop("decide", None):
            mine["materials"]["ore"] |= {"clusters": 8, "by": ["g"]}
    if "pile" in nodes and rng.random() < 0.6:
        nodes["pile"]["stockpile"]["mixing"] = "fifo"
    if "smelter" in nodes:
        nodes["mill"]["outputs"]["concentrate"]["to"] = ["smelter", "dump"]


def with_direct_routes(spec, rng):
    """No pile, overflow or exponent, so that an integer programme can state it."""
    nodes = spec["nodes"]
    nodes.pop("pile", None)
    if nodes["mill"].pop("overflow", None):
        nodes["mill"]["capacity"]["tonnes"] = {"max": nodes["mill"]["capacity"]["tonnes"], "penalty": rng.randint(1, 9)}
    for mine in spec["mines"].values():
        for material in mine["materials"].values():
            material["to"] = [
                node if node != "pile" else "dump" if "mill" in material["to"] else "mill" for node in material["to"]
            ]
    for location in [spec, *nodes.values()]:
        for target in location.get("targets", {}).values():
            target.pop("exponent", None)


def with_direct_clusters(spec, rng):
    with_direct_routes(spec, rng)
    with_more_choices(spec, rng)
    if "smelter" in spec["nodes"]:
        spec["nodes"]["mill"]["outputs"]["concentrate"]["to"] = ["smelter"]


class _Plan:
    """As one scenario sees it: ((mine, block), period, node) for each mined block."""

    def __init__(self, dug, shares, decisions=()):
        self.decisions = dict(decisions)
        self.period = {key: period for key, period, _ in dug}
        self.nodes, self.shares = {key: node for key, _, node in dug}, shares
        self.block_destination = {}  # only piles of whole blocks ask for it

    def destination(self, mine, block, realisation, prices):
        return self.nodes[mine.name, block]

    def share(self, stream, to, period, scenario):
        if not stream.decided:
            return 1.0
        return 1 - self.shares[period - 1] if to == "dump" else self.shares[period - 1]


def with_a_business_case(spec, rng):
    """Two or three kinds of strategic decision, and often tax. Ore has one destination, to keep the plans few."""
    mill, nodes = spec["nodes"]["mill"], spec["nodes"]
    kinds = rng.sample(["line", "grind", "complex", "mine", "node"], 2 if spec["periods"] > 2 else 3)
    holder, key = (
        (mill["capacity"]["tonnes"], "max") if "max" in str(mill["capacity"]) else (mill["capacity"], "tonnes")
    )
    spec["parameters"]["price"] = [2 * price for price in spec["parameters"]["price"]]
    for mine in spec["mines"].values():
        mine["materials"]["ore"] = {"where": "ore", "to": mine["materials"]["ore"]["to"][:1]}
    if "line" in kinds:
        spec["investments"] = {"line": {"cost": rng.randint(5, 40), "lead": rng.randint(0, 1), "lasts": 2}}
        holder[key] = f"{holder[key]} / 2 + 9 * line"
    if "grind" in kinds:
        spec["modes"] = {"grind": {"fine": {"gain": 1.1, "rate": 0.7}, "coarse": {"gain": 0.95, "rate": 1.3}}}
        mill["cash"], holder[key] = f"gain * {mill['cash']}", f"({holder[key]}) * rate"
    places = {"complex": spec, "mine": [*spec["mines"].values()][-1], "node": nodes.get("pile", mill)}
    for kind in places.keys() & set(kinds):
        places[kind]["life"] = {"fixed_cost": len(kind) * spec["periods"], "opening_cost": 6, "closure_cost": 9}
    if rng.random() < 0.6:
        spec |= {"initial_capital": 20, "capital": "0.2 * pit.tonnes", "tax": {"rate": 0.3, "depreciation": 2.5}}
    if rng.random() < 0.4:
        mill["targets"]["room"] = {"of": "tonnes", "max": 15, "cumulative": True, "penalty": rng.choice([3, "hard"])}


def list_strategies(problem):
    """Each as the rows of a decisions.csv: ((name, period), value)."""
    periods, ways = list(problem.periods), []
    for name, spec in problem.spec.get("investments", {}).items():
        bought = itertools.combinations_with_replacement([0, *periods], spec.get("max", 1))
        ways.append([[((name, period), when.count(period)) for period in periods] for when in bought])
    for name, options in problem.spec.get("modes", {}).items():
        chosen = itertools.product(options, repeat=len(periods))
        ways.append([[((name, period), own[period - 1]) for period in periods] for own in chosen])
    for name in (name for name, spec in problem.locations.items() if "life" in spec):
        runs = [(1, 0), *itertools.combinations_with_replacement(periods, 2)]
        runs = [(first, last) for first, last in runs if first == 1 or name != "complex"]
        ways.append([[((f"{name}.open", at), str(int(a <= at <= b))) for at in periods] for a, b in runs])
    return [tuple(itertools.chain(*parts)) for parts in itertools.product(*ways)]


def best_objective(path):
    """The best feasible plan's, or None if there is none. A planned reclaim takes all or nothing."""
    problem = oracle.read_problem(path)
    values = [_best_under(problem, decisions) for decisions in list_strategies(problem)]
    return max((value for value in values if value is not None), default=None)


def _best_under(problem, decisions):
    choices = {}
    for name, mine in problem.mines.items():
        for block in mine.blocks:
            material = mine.materials[mine.material(block, 0)]
            to, ways = material["to"], mine.realisations if "clusters" in material else 1
            ways *= len(problem.paths["price"][0]) if "reacts_to" in material else 1  # each path goes its own way
            choices[name, block] = [None] + [
                (period, nodes)
                for period in problem.periods[int(mine.earliest(block)) - 1 :]
                for nodes in itertools.product(
                    [node for node in to if problem.receives(node, period)] or to[:1], repeat=ways
                )
            ]
    levels = (0.0, 1.0) if any(stream.decided for stream in problem.streams) else (1.0,)

    @functools.cache
    def alone(number, dug, shares):
        result = value_on(problem, _Plan(dug, shares, decisions), [problem.scenarios[number]], profiles=False)
        return result.npv[0] - result.penalty if result.feasible else -math.inf

    def objective(mined, shares):
        values = []
        for number, scenario in enumerate(problem.scenarios):
            way = {
                name: scenario[name] + mine.realisations * scenario.get("price", 0)
                for name, mine in problem.mines.items()
            }
            dug = tuple((key, period, nodes[way[key[0]] % len(nodes)]) for key, (period, nodes) in mined.items())
            values.append(alone(number, dug, shares))
            if values[-1] == -math.inf:
                return -math.inf
        return find_objective(values, problem.spec.get("risk"))

    best = -math.inf
    for picks in itertools.product(*choices.values()):
        mined = {key: pick for key, pick in zip(choices, picks, strict=True) if pick}
        needs = ((name, block, up) for name, block in mined for up in problem.mines[name].predecessors[block])
        if all((name, up) in mined and mined[name, up][0] <= mined[name, block][0] for name, block, up in needs):
            for shares in itertools.product(levels, repeat=len(problem.periods)):
                best = max(best, objective(mined, shares))
    return best if best > -math.inf else None
