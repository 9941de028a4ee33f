"""Cash, targets and penalties of a plan, a scenario and a period at a time."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from tests.oracle import phases, room
from tests.oracle.flows import Flows
from tests.oracle.money import Books
from tests.oracle.reading import Plan, in_period, is_map_with, read_problem
from tests.oracle.trains import Trains, broken_piles

TOLERANCE = 1e-9


@dataclass
class Valuation:
    npv: np.ndarray  # [scenario]
    penalties: np.ndarray  # [scenario], discounted
    flows: dict  # by (location, quantity), as named in profiles.csv: [period, scenario]
    deviations: dict = field(default_factory=dict)  # by "LOCATION.TARGET", then "under" and "over"
    broken: set = field(
        default_factory=set
    )  # hard limits, `MINE.slope`, `MINE.earliest` (also for edges), `NODE.receives`
    in_transit: dict = field(default_factory=dict)  # by attribute, after the last period: the mean over scenarios
    holdout: "Valuation | None" = None  # also None where per-scenario shares would have to be optimised for it
    risk: dict | None = None

    @property
    def penalty(self):
        return self.penalties.mean()

    @property
    def cvar(self):
        return find_cvar(self.npv - self.penalties, self.risk) if self.risk else None

    @property
    def objective(self):
        return find_objective(self.npv - self.penalties, self.risk)

    @property
    def feasible(self):
        return not self.broken

    def deviate(self, name, side, amount):
        self.deviations.setdefault(name, {"under": 0.0, "over": 0.0})[side] += amount / len(self.npv)


def find_cvar(values, risk):
    """The greatest, over thresholds, of the threshold less the mean shortfall from it divided by the tail."""
    tail = risk.get("tail", 0.1)
    return max(level - sum(max(0.0, level - value) for value in values) / len(values) / tail for level in values)


def find_objective(values, risk):
    mean = sum(values) / len(values)
    return mean + risk["weight"] * (find_cvar(values, risk) - mean) if risk else mean


def value(problem_path, plan_folder):
    """Value the plan in a folder. Its streams.csv must give the shares of every scenario that is not held out."""
    problem = read_problem(problem_path)
    plan = Plan(problem, Path(plan_folder))
    result = value_on(problem, plan, problem.scenarios)
    if problem.held_out and not any(stream.decided and stream.per_scenario for stream in problem.streams):
        result.holdout = value_on(problem, plan, problem.held_out)
    return result


def value_on(problem, plan, scenarios, profiles=True):
    count, spec = len(scenarios), problem.spec
    result = Valuation(np.zeros(count), np.zeros(count), defaultdict(lambda: np.zeros((len(problem.periods), count))))
    result.risk = spec.get("risk")
    result.broken.update(broken_rules(problem, plan), broken_piles(problem, plan))
    result.broken.update(f"{name}.phases" for name, mine in problem.mines.items() if phase_faults(problem, plan, mine))
    for name, blocks in hard_shape_faults(problem, plan):
        result.broken.add(name)
        result.deviations[name] = {"under": 0.0, "over": blocks}
    shapes = {period: list(shape_faults(problem, plan, period)) for period in problem.periods}
    early = {"end": 0, "middle": 0.5, "start": 1}[spec.get("discounting", "end")]
    for column, scenario in enumerate(scenarios):
        flows = Flows(problem, plan, scenario, column + 1)
        books, result.npv[column] = Books(flows), -spec.get("initial_capital", 0)
        for period in problem.periods:
            figures = {(location, "cash"): flows.cash(location, period) for location in problem.locations}
            finances = books.close(period, sum(figures.values()))
            cash, years = finances.pop("cash"), books.now - early * problem.years(period)
            figures |= {("complex", name): value for name, value in finances.items() if "tax" in spec}
            figures.update(quantities(flows, period) if profiles else ())
            penalty = sum(target_costs(flows, period, result))
            if "transport" in spec:
                trains = Trains(flows, period)
                cash, penalty, figures["transport", "cash"] = cash + trains.cash, penalty + trains.penalty, trains.cash
                result.deviate("transport.unused", "over", trains.unused)
                result.broken |= trains.broken
            for name, faults, price in shapes[period]:
                result.deviate(name, "over", faults)
                penalty += faults * price
            for node in problem.nodes:
                if not flows.receives(node, period) and flows.arriving(node, period)[problem.mass] > TOLERANCE:
                    result.broken.add(f"{node}.life" if "life" in problem.nodes[node] else f"{node}.receives")
            for mine in problem.mines:
                if not flows.strategy.is_open(mine, period) and flows.figure(mine, "", period)[problem.mass]:
                    result.broken.add(f"{mine}.life")
            penalty /= (1 + spec.get("risk_discount_rate", spec["discount_rate"])) ** years
            result.npv[column] += cash / (1 + spec["discount_rate"]) ** years
            result.penalties[column] += penalty
            figures |= {("complex", "cash"): cash, ("complex", "npv"): result.npv[column]}
            figures["complex", "penalty"] = penalty
            for key, figure in figures.items():
                result.flows[key][period - 1, column] = figure
        for name, amount in zip(problem.attributes, flows.in_transit(), strict=False):
            result.in_transit[name] = result.in_transit.get(name, 0.0) + amount / count
    result.flows = dict(result.flows)
    return result


def quantities(flows, period):
    """((location, quantity), value) for all that a period has to show beside its cash."""
    problem = flows.problem
    for location, spec in problem.locations.items():
        for name, target in spec.get("targets", {}).items():
            amount, per = measure(flows, location, target, period)
            yield (location, f"target.{name}"), amount / per if per else 0.0
        for line, text in spec["cash"].items() if isinstance(spec.get("cash"), dict) else ():
            yield (
                (location, f"cash.{line}"),
                flows.calculate(text, location, period) * flows.strategy.is_open(location, period),
            )
        if location == "complex":
            continue
        prefixes = ["", "out.", *(f"out.{to}." for to in flows.destinations(location))]
        prefixes += ["stock."] * (location in problem.piles)
        for name in [*(prefix + name for prefix in prefixes for name in problem.attributes), *spec.get("define", {})]:
            yield (location, name), flows.quantity(location, name, period)
    for node in problem.nodes:
        traced = flows.figure(node, "", period)[len(problem.attributes) :].reshape(len(problem.attributes), -1)
        for attribute, by_origin in zip(problem.attributes, traced, strict=True):
            amounts = dict(zip(flows.origins, by_origin, strict=True))
            for name, mine in problem.mines.items():
                amounts[name] = sum(amounts[f"{name}.{material}"] for material in mine.materials)
            yield from (((node, f"from.{origin}.{attribute}"), amount) for origin, amount in amounts.items())


def measure(flows, location, target, period):
    """A target's `of` and its `per`."""
    periods = range(1, period + 1) if target.get("cumulative") else [period]
    amount, per = (
        sum(flows.calculate(target.get(key, 0), location, each) for each in periods) for key in ("of", "per")
    )
    return amount, per if "per" in target else 1.0


def targets_of(spec):
    targets = dict(spec.get("targets", {}))
    for attribute, given in spec.get("capacity", {}).items():
        targets[f"capacity.{attribute}"] = {"of": attribute} | (given if is_map_with(given, "max") else {"max": given})
    return targets


def target_costs(flows, period, result):
    """The undiscounted cost of each side of each soft target. Deviations and broken limits go into `result`."""
    for location, spec in flows.problem.locations.items():
        for name, target in targets_of(spec).items():
            amount, per = measure(flows, location, target, period)
            for side, key, sign in (("under", "min", -1), ("over", "max", 1)):
                counts = flows.strategy.is_open(location if key == "min" else "complex", period)
                bound = flows.limit(target.get(key, math.inf), period) if counts else math.inf
                deviation = 0.0 if math.isinf(bound) else max(0.0, sign * (amount - bound * per))
                result.deviate(f"{location}.{name}", side, deviation)
                if not deviation:
                    continue
                price = target.get("penalty", "hard")
                price = price[side] if is_map_with(price, "under", "over") else price
                if price != "hard":
                    yield in_period(price, period) * deviation ** target.get("exponent", 1)
                elif deviation > TOLERANCE * max(1, abs(bound * per)):
                    result.broken.add(f"{location}.{name}")


def broken_rules(problem, plan):
    for (name, block), period in plan.period.items():
        mine = problem.mines[name]
        if any(plan.period.get((name, above), math.inf) > period for above in mine.predecessors[block]):
            yield f"{name}.slope"
        if period < mine.earliest(block):
            yield f"{name}.earliest"


def hard_shape_faults(problem, plan):
    """(name, how many blocks break it) for each `mining_width` and hard `sink_rate` that is broken."""
    for name, mine in problem.mines.items():
        width, rate = mine.spec.get("mining_width"), mine.spec.get("sink_rate")
        is_hard = rate and rate.get("penalty", "hard") == "hard"
        if not (width or is_hard):
            continue
        searched = {scenario[name] for scenario in problem.scenarios}
        schedule = {
            tuple(map(int, mine.cell[block] - mine.cell.min(axis=0))): plan.period.get((name, block), math.inf)
            for block in mine.blocks
            if any(mine.amounts(block, each)[problem.mass] for each in searched)
        }
        if width and (found := room.without_room(schedule, width, mine.size)):
            yield f"{name}.mining_width", len(found)
        if is_hard and (found := room.too_deep(schedule, partial(in_period, rate["max"]), mine.size[2])):
            yield f"{name}.sink_rate", len(found)


def phase_faults(problem, plan, mine):
    """The names of the rules of a mine's `phases` that are broken."""
    if not (rules := mine.spec.get("phases")):
        return set()
    searched = {scenario[mine.name] for scenario in problem.scenarios}
    rock = [block for block in mine.blocks if any(mine.amounts(block, each)[problem.mass] for each in searched)]
    cell_of = {block: tuple(mine.cell[block].tolist()) for block in rock}
    period = {cell: plan.period.get((mine.name, block), math.inf) for block, cell in cell_of.items()}
    phase = {
        cell: int(mine.calculate(rules["of"], block)) if "of" in rules else plan.phase.get((mine.name, block), 0)
        for block, cell in cell_of.items()
    }
    rate_in = partial(in_period, rules.get("benches_per_period"))
    broken = phases.broken_in_schedule(period, phase, problem.periods, rate_in, rules.get("lead"))
    if "of" in rules:
        return broken | {"phase 0" for cell in phase if not phase[cell] and period[cell] < math.inf}

    def above(block):
        for other in mine.predecessors[block]:
            yield from [cell_of[other]] if other in cell_of else above(other)

    width = mine.spec.get("mining_width")
    return broken | phases.broken_in_design(
        period, phase, rules["count"], lambda cell: above(mine.block_at[cell]), width, mine.size
    )


def shape_faults(problem, plan, period):
    """(name, count, the penalty for each) for every mine's smoothing and sink rate."""
    for name, mine in problem.mines.items():
        now = np.array([plan.period.get((name, block)) == period for block in mine.blocks])
        offsets = [(mine.cell - mine.cell[block]) * mine.size for block in np.flatnonzero(now)]
        if rule := mine.spec.get("smoothing"):
            near = [
                (up == 0) & (np.hypot(east, north) <= rule["radius"]) for east, north, up in map(np.transpose, offsets)
            ]
            yield f"{name}.smoothing", sum((each & ~now).sum() for each in near), in_period(rule["penalty"], period)
        if (rule := mine.spec.get("sink_rate")) and rule.get("penalty", "hard") != "hard":
            count = 0
            for east, north, up in map(np.transpose, offsets):
                higher = np.flatnonzero((east == 0) & (north == 0) & (up > in_period(rule["max"], period)))
                count += len(higher) > 0 and bool(now[higher[up[higher].argmin()]])
            yield f"{name}.sink_rate", count, in_period(rule["penalty"], period)
