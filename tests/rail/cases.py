"""Mine-to-port problems for tests: one that can be enumerated, and any random flowsheet with a railway."""

import functools
import itertools
import math
import random

from tests.cases import RandomCase, random_plan, write_case, write_table
from tests.oracle.flows import queue_rank
from tests.oracle.reading import as_list, in_period, read_problem, read_rows

PERIODS, PRODUCTS, TONNES = (1, 2, 3), ("premium", "standard"), 10
PATHS = {
    "far": ["port", "north", "port"],
    "near": ["port", "south", "port"],
    "both": ["port", "north", "south", "port"],
}


def tiny_spec(seed=0):
    """Three blocks at `north`, which is dear to work later on, and one at `south`."""
    rng = random.Random(seed)

    def mine(name, *more):
        return {
            "blocks": f"{name}.csv",
            "block_size": [10, 10, 10],
            "realisations": 2,
            "slope": 80,
            "attributes": {"tonnes": TONNES, "iron": "tonnes * fe"},
            "materials": {"ore": {"to": [*PRODUCTS, *more], "decide": "block"}},
            "cash": f"-{name}_cost * tonnes",
            "targets": {"rate": {"of": "tonnes", "max": 30}},
            "smoothing": {"radius": 10, "penalty": 2},
        }

    def product(demand, low):
        return {
            "targets": {
                "demand": {"of": "tonnes", "min": demand, "max": demand, "penalty": {"under": 14, "over": 3}},
                "grade": {"of": "iron", "per": "tonnes", "min": low, "max": low + 0.05, "penalty": 25},
            }
        }

    def train(capacity):
        hours = [rng.choice([7, 9, 12]) for _ in PERIODS]
        return {
            "capacity": capacity,
            "hours": hours,
            "loading_rate": 10,
            "fixed_cost": rng.randint(2, 12),
            "min_trips": 1,
        }

    wanted = rng.sample([(product, period) for product in PRODUCTS for period in PERIODS], 3)
    wanted.append(rng.choice(wanted))
    demands = [[TONNES * wanted.count((product, period)) for period in PERIODS] for product in PRODUCTS]
    return {
        "format": 1,
        "periods": len(PERIODS),
        "discount_rate": 0.1,
        "risk_discount_rate": 0.12,
        "scenarios": "paired",
        "parameters": {"north_cost": [1, 5, 6], "south_cost": 2},
        "mines": {"north": mine("north", "pile"), "south": mine("south")},
        "nodes": {
            "pile": {
                "stockpile": {"to": list(PRODUCTS), "mixing": "fifo", "reclaim": "block"},
                "cash": "-0.2 * out.tonnes",
            },
            "premium": product(demands[0], 0.6),
            "standard": product(demands[1], 0.45),
        },
        "transport": {
            "port": list(PRODUCTS),
            "loading": {"north": {"cost": 0.1}, "pile": {"at": "north", "cost": 0.3}},
            "segments": [
                {"between": ["port", "north"], "hours": 2, "capacity": rng.choice([2, 4])},
                {"between": ["port", "south"], "hours": 1},
                {"between": ["north", "south"], "hours": 2},
            ],
            "paths": {name: {"via": via, "cost": rng.randint(2, 6)} for name, via in PATHS.items()},
            "fleet": {"small": train(10), "large": train(30)},
            "unused_penalty": 0.2,
        },
    }


def tiny_case(folder, seed=0, spec=None):
    rng = random.Random(seed)

    def blocks(*cells):
        grades = {f"fe_{number}": [round(rng.uniform(0.4, 0.7), 2) for _ in cells] for number in (1, 2)}
        return dict(zip("xyz", zip(*cells, strict=True), strict=True)) | grades

    north, south = blocks((5, 5, 15), (15, 5, 15), (5, 5, 5)), blocks((5, 5, 5))
    return write_case(folder, spec or tiny_spec(seed), north=north, south=south)


def tiny_plan(folder, blocks, trips):
    """From rows `mine,block,period,destination,reclaim_period,product` and `train,path,period,trips`."""
    write_table(folder / "schedule.csv", "\n".join(["mine,block,period,destination,reclaim_period,product", *blocks]))
    write_table(folder / "trips.csv", "\n".join(["train,path,period,trips", *trips]))
    return folder


def tiny_optimum(path):
    """Equation 7 at its least over every plan, as an objective. It knows the tiny case's costs by heart."""
    problem = read_problem(path)
    spec, blocks = problem.spec, [(mine, block) for mine in problem.mines.values() for block in mine.blocks]
    ranks = [queue_rank(*block) for block in blocks]
    direct = [(period, period, to, False) for period in PERIODS for to in PRODUCTS]  # mined, shipped, product, piled
    piled = [(dug, left, to, True) for dug, left in itertools.combinations(PERIODS, 2) for to in PRODUCTS]
    piled += [(period, math.inf, None, True) for period in PERIODS]
    choices = [[(math.inf, math.inf, None, False), *direct, *piled * (mine.name == "north")] for mine, _ in blocks]

    @functools.cache
    def product_cost(name, period, members):
        demand, grade = spec["nodes"][name]["targets"].values()
        mass, wanted = TONNES * len(members), demand["min"][period - 1]
        irons = [sum(blocks[at][0].amounts(blocks[at][1], own)[1] for at in members) for own in range(2)]
        missed = sum(max(grade["min"] * mass - iron, iron - grade["max"] * mass, 0) for iron in irons) / 2
        return (14 * max(wanted - mass, 0) + 3 * max(mass - wanted, 0) + 25 * missed) / 1.12**period

    def cost(plan):
        queue = sorted(
            (dug, rank, left) for (dug, left, _, is_piled), rank in zip(plan, ranks, strict=True) if is_piled
        )
        if plan[2][0] < plan[0][0] or any(one[2] > other[2] for one, other in itertools.pairwise(queue)):
            return math.inf
        total = sum(2 / 1.12 ** plan[at][0] for at in (0, 1) if plan[0][0] != plan[1][0])
        for (mine, _), (dug, left, _, is_piled) in zip(blocks, plan, strict=True):
            total += TONNES * in_period(spec["parameters"][f"{mine.name}_cost"], min(dug, 3)) / 1.1**dug
            total += TONNES * (0.5 if is_piled else 0.1 * (mine.name == "north")) / 1.1**left
        for name, period in itertools.product(PRODUCTS, PERIODS):
            total += product_cost(name, period, tuple(at for at, own in enumerate(plan) if own[1:3] == (period, name)))
        places = [
            tuple(mine.name for (mine, _), own in zip(blocks, plan, strict=True) if own[1] == at) for at in PERIODS
        ]
        return total + railway(tuple(places))

    railway = _least_railway_cost(spec["transport"])
    return -min(map(cost, itertools.product(*choices)))


def _least_railway_cost(spec):
    """A function of where blocks wait in each period. It tries all trips, and each block on each of them."""
    fleet, hours = spec["fleet"], {"far": 4, "near": 2, "both": 5}

    @functools.cache
    def one_train(name, period, places):
        train, costs = fleet[name], [math.inf] * 13  # by passes between the port and `north`
        for counts in itertools.product(range(4), range(3), range(3)):
            trips = dict(zip(PATHS, counts, strict=True))
            ways = itertools.product(*([path for path in PATHS if place in PATHS[path]] for place in places))
            has_time = sum(trips[path] * hours[path] for path in PATHS) + len(places) <= train["hours"][period - 1]
            fits = (all(TONNES * way.count(path) <= trips[path] * train["capacity"] for path in PATHS) for way in ways)
            if sum(counts) and has_time and any(fits):
                cash = train["fixed_cost"] + sum(trips[path] * spec["paths"][path]["cost"] for path in PATHS)
                unused = sum(counts) * train["capacity"] - TONNES * len(places)
                passes = 2 * trips["far"] + trips["both"]
                costs[passes] = min(costs[passes], cash / 1.1**period + 0.2 * unused / 1.12**period)
        return [(passes, cost) for passes, cost in enumerate(costs) if cost < math.inf]

    @functools.cache
    def one_period(period, places, used):
        best = math.inf
        for owners in itertools.product(used, repeat=len(places)):
            own = [tuple(place for place, owner in zip(places, owners, strict=True) if owner == name) for name in used]
            for options in itertools.product(*map(one_train, used, itertools.repeat(period), own)):
                if sum(passes for passes, _ in options) <= spec["segments"][0]["capacity"]:
                    best = min(best, sum(cost for _, cost in options))
        return best

    @functools.cache
    def all_periods(places):
        return min(
            sum(
                one_period(
                    at, places[at - 1], tuple(name for name, first in zip(fleet, firsts, strict=True) if first <= at)
                )
                for at in PERIODS
            )
            for firsts in itertools.product((*PERIODS, math.inf), repeat=len(fleet))
        )

    return all_periods


def railed_case(seed, folder):
    case = railed(seed)
    return write_case(folder, case.spec, **case.tables)


def random_haul(seed, path, folder):
    """Write a random plan, whose trips and piles need not keep their rules."""
    rng, problem = random.Random(seed), read_problem(path)
    random_plan(seed, path, folder)
    rows, transport = read_rows(folder / "schedule.csv"), problem.spec["transport"]
    for row in rows:
        later = [0, *(at for at in problem.periods if at > int(row["period"]) > 0 and row.get("destination") == "yard")]
        row["reclaim_period"] = rng.choice(later)
        row["product"] = rng.choice(["cargo", "dump"]) if row["reclaim_period"] else ""
    write_table(folder / "schedule.csv", {key: [row[key] for row in rows] for key in rows[0]})
    keys = list(itertools.product(transport["fleet"], transport["paths"], problem.periods))
    trips = [f"{train},{way},{period},{rng.randint(0, 4) * (period > seed % 2)}" for train, way, period in keys]
    write_table(folder / "trips.csv", "\n".join(["train,path,period,trips", *trips]))
    return folder


def railed(seed):
    """A random flowsheet of any kind, with a pile of whole blocks and a product that also takes a part of its flows."""
    case = RandomCase(seed)
    spec, rng, mass, flow = case.spec, case.rng, case.mass, case.flow[case.mass]
    pile = {"to": ["cargo", "dump"], "mixing": "fifo", "reclaim": "block", "lag": seed % 2}
    spec["nodes"]["yard"] = {"stockpile": pile, "cash": f"-0.05 * stock.{mass}", "releases": "period != 3"}
    demand = {"of": mass, "min": flow / 3, "penalty": 15}
    spec["nodes"]["cargo"] = {"cash": f"(8 + 4 * period) * {mass} + 10 * sqrt(cu_t)", "targets": {"demand": demand}}
    senders = ["yard"]
    for name, mine in spec["mines"].items():
        if mine.get("materials"):
            lump = {"where": f"x >= {name}_x", "to": ["cargo", "yard", "dump"], "decide": "block"}
            mine["materials"] = {"lump": lump} | mine["materials"]
            senders.append(name)
    for name, node in spec["nodes"].items():
        for stream in [*node.get("outputs", {}).values(), *filter(None, [node.get("stockpile")])][: name != "yard"]:
            stream["to"] = [*as_list(stream["to"]), "cargo"]
            senders.append(name)
    places = {name: rng.choice(["east_loop", "west_loop"]) for name in senders}
    ways = {"east": ["east_loop"], "west": ["west_loop"], "ring": ["east_loop", "west_loop"]}
    spec["transport"] = {
        "port": "cargo",
        "loading": {name: {"at": place, "cost": case.by_period(0, 1)} for name, place in places.items()},
        "segments": [
            {"between": ["port", "fork"], "hours": 1.3, "cost": 40, "capacity": 60},
            {"between": ["fork", "east_loop"], "hours": 0.7, "cost": case.by_period(10, 30)},
            {"between": ["fork", "west_loop"], "hours": 2.1, "capacity": 16},
            {"between": ["east_loop", "west_loop"], "hours": 1},
        ],
        "paths": {name: {"via": ["port", "fork", *stops, "fork", "port"]} for name, stops in ways.items()},
        "fleet": {
            "old": {"capacity": flow / 7, "hours": case.by_period(40, 70), "fixed_cost": 900, "min_trips": 2},
            "new": {
                "capacity": flow / 4,
                "hours": 60,
                "loading_rate": flow / 9,
                "fixed_cost": case.by_period(500, 2500),
            },
        },
        "unused_penalty": case.by_period(0.1, 1),
    }
    return case
