"""Diagnostics of a problem before any search: hard limits that conflict, parts that do nothing, and memory needs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from raymine.errors import listed
from raymine.model.business import Business
from raymine.model.clusters import Clusters, fit_clusters
from raymine.model.expressions import Expression
from raymine.model.flowsheet import Flowsheet, Limit, Location, Target
from raymine.model.graph import unreached
from raymine.model.memory import total_memory
from raymine.model.plan import empty_plan
from raymine.model.problem import Problem
from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.linear.linearise import find_curved_targets, flow_variables, linearise
from raymine.search.local.reach import limit_to_reach
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.problem import RelaxedProblem
from raymine.search.strategy.switches import find_fixed_costs
from raymine.valuation.figures import Valuation
from raymine.valuation.phases import warn_of_designs
from raymine.valuation.shortfall import fleet_warnings

AnyLocation = TypeVar("AnyLocation", bound=Location)


class DiagnosticParameters(NamedTuple):
    """When a penalty is warned of, and how long a conflict is looked for."""

    negligible: float = 1e-5  # a penalty below this share of a period's largest cash flow cannot matter
    steps: int = 20  # of the relaxation that looks for a conflict
    least_in_tail: int = 5  # independent scenarios
    least_in_class: int = 5  # paths


PARAMETERS = DiagnosticParameters()


@dataclass(frozen=True)
class Diagnostics:
    """What `check` tells the user about a problem."""

    warnings: list[str]
    conflicts: list[str]  # the lines of a message that no plan can keep the hard limits; empty unless that is proven


def diagnose(problem: Problem) -> Diagnostics:
    """The problem's warnings, and any conflict. Conflicts are looked for only if mining nothing breaks a hard limit."""
    plan = empty_plan(problem, {})
    plan = replace(plan, strategy=problem.flowsheet.business.make_strategy(problem.periods, is_open=False))
    idle = Valuation(problem, plan, problem.scenarios[:, :1], plan.shares[:, :, None]).figures
    conflicts = [] if idle.feasible else list(_find_conflicts(problem))
    if not (idle.feasible or conflicts) and problem.has_mining_rules:
        conflicts = list(_find_conflicts(limit_to_reach(problem)))
        conflicts += [
            f"There would be enough without {problem.hard_shape_key}, which keeps blocks out of reach."
        ] * bool(conflicts)
    return Diagnostics([*list_warnings(problem), *_suggest_lives(problem), *memory_warnings(problem)], conflicts)


def _suggest_lives(problem: Problem) -> Iterator[str]:
    for place in find_fixed_costs(problem.flowsheet):
        yield place.say(
            "has a cost that depends only on whether anything moves. As the `fixed_cost` of a `life` it is searched "
            "better and keeps the bound, unless the place must close and open again."
        )


def list_warnings(problem: Problem) -> list[str]:
    """Those from reading the problem, and of nodes that nothing reaches, negligible penalties, trains and the like."""
    flowsheet = problem.flowsheet
    unused = [
        node.place.say("is reached by nothing. Name it in a `to`, or remove it.") for node in unreached(flowsheet)
    ]
    return [
        *problem.notes,
        *unused,
        *_find_negligible_penalties(problem),
        *_warn_of_few_scenarios(problem),
        *fleet_warnings(flowsheet),
        *warn_of_designs(problem),
    ]


def _warn_of_few_scenarios(problem: Problem) -> Iterator[str]:
    """A plan can be fitted to a few scenarios, and then does worse on any others."""
    flowsheet, count = problem.flowsheet, problem.scenarios.shape[1]
    draws = max(len(np.unique(own)) for own in problem.scenarios)  # combinations of them are no further evidence
    if (risk := flowsheet.risk) and risk.tail * draws < PARAMETERS.least_in_tail - 1e-9:
        unit = "scenarios" if draws == count else "realisations or paths that the scenarios are made of"
        yield (
            f"The tail holds only {risk.tail * draws:.3g} of the {draws:,} {unit}, too few to trust its CVaR. Widen "
            f"`risk.tail`, or search on at least {int(np.ceil(PARAMETERS.least_in_tail / risk.tail - 1e-9)):,}."
        )
    for material in flowsheet.materials:
        paths = max((problem.find_searched_paths(name).shape[1] for name, _ in material.reacts_to), default=0)
        if material.reacts_to and paths < PARAMETERS.least_in_class * material.policy_count:
            yield (
                f"{material.mine}.materials.{material.name} has {material.policy_count} classes for {paths} paths, so "
                f"its policies may fit their luck. Give each class {PARAMETERS.least_in_class} paths or more."
            )


def estimate_memory(problem: Problem, islands: int = 1) -> float:
    """The rough peak memory of a solve in bytes, fitted to the benchmarks. Islands on one machine share the blocks."""
    flowsheet = problem.flowsheet
    blocks = sum(
        array.nbytes for array in (problem.amounts, problem.material, *problem.features.values(), *problem.arcs)
    )
    relaxation = 35 * problem.block_count * flowsheet.periods
    flows = (
        40
        * problem.scenarios.shape[1]
        * len(flowsheet.locations)
        * (2 * len(flowsheet.attributes) + len(flowsheet.materials))
    )
    others = 0.55e9 + blocks + islands * (0.3e9 + blocks / 2) if islands > 1 else 0.0
    return 0.45e9 + 2 * blocks + relaxation + flows + others


def memory_warnings(problem: Problem, islands: int = 1) -> list[str]:
    """A warning if a solve on so many islands may need more memory than this machine has, or else none."""
    needed, there_is = estimate_memory(problem, islands), total_memory()
    if needed <= there_is:
        return []
    fewer = "islands, " * (islands > 1)
    return [
        f"A solve may need about {needed / 1e9:,.1f} GB of memory, and there are {there_is / 1e9:,.1f} GB. "
        f"Use fewer {fewer}realisations, attributes or periods, larger blocks, or a larger machine."
    ]


@np.errstate(over="ignore")  # the power of a huge limit
def _find_negligible_penalties(problem: Problem) -> Iterator[str]:
    """Compare each penalty with the cash flows if the whole deposit passed everywhere at an even rate."""
    flowsheet = problem.flowsheet
    totals = sum(problem.amounts[mine.blocks, 0].sum(axis=0) for mine in problem.mines)
    flow = np.abs(totals) / flowsheet.periods + 1e-30
    reference = np.broadcast_to(flow, (len(flow_variables(flowsheet)), flowsheet.periods, len(flow)))
    model = linearise(flowsheet, reference, 0.03 * reference)
    cash, *sizes = np.abs(model.slope * flow[:, None]).max(axis=(0, 1, 2))
    remedy = "too small to matter beside the cash flows. Raise it, or check its units."
    small = {}
    for term, size, constant, penalty in zip(model.terms, sizes, model.constant.T[1:], model.penalty.T, strict=True):
        is_priced = term.limit.penalty is not None and np.isfinite(term.limit.bound).any()
        if (
            is_priced
            and penalty.max() * max(size, np.abs(constant).max()) ** term.exponent < PARAMETERS.negligible * cash
        ):
            small[term.name] = replace(flowsheet.targets[term.name].of.place, key=term.name)
    for mine in problem.mines:
        for key, rule in (("smoothing", mine.smoothing), ("sink_rate", mine.sink_rate)):
            if rule and rule.penalty.max() * problem.block_count / flowsheet.periods < PARAMETERS.negligible * cash:
                small[f"{mine.name}.{key}"] = replace(flowsheet.mines[mine.name].place, key=f"{mine.name}.{key}")
    return (place.say(f"has a penalty {remedy}") for place in small.values())


def _keep_hard_limits(flowsheet: Flowsheet, dropped: list[str]) -> Flowsheet:
    """The flowsheet with no cash, no penalties, none of the dropped targets, and no limit that a strategy changes."""
    dropped = [*dropped, *(name for name, target in flowsheet.targets.items() if _reads_decisions(flowsheet, target))]

    def is_binding(limit: Limit) -> bool:
        return limit.penalty is None and (limit.stated is None or limit.side == "over")  # closing lifts a minimum

    def strip_location(location: AnyLocation) -> AnyLocation:
        targets = [
            replace(target, limits=tuple(limit for limit in target.limits if is_binding(limit)))
            for target in location.targets
            if target.name not in dropped
        ]
        return replace(location, cash=None, targets=tuple(targets))

    def keep_hard(capacity: dict[str, Target]) -> dict[str, Target]:
        return {key: target for key, target in capacity.items() if target.is_hard and target.name not in dropped}

    nodes = {
        name: replace(strip_location(node), capacity=keep_hard(node.capacity)) for name, node in flowsheet.nodes.items()
    }
    mines = {name: strip_location(mine) for name, mine in flowsheet.mines.items()}
    top, decided = strip_location(flowsheet.top), {name: flowsheet.known[name] for name in flowsheet.business.setters}
    plain = replace(flowsheet, mines=mines, nodes=nodes, top=top, transport=None, strategy=None, levels=None)
    business = Business(period_length=flowsheet.business.period_length)
    return replace(plain, parameters=flowsheet.parameters | decided, business=business)


def _reads_decisions(flowsheet: Flowsheet, target: Target) -> bool:
    """Whether it may read those or any cash. A defined name counts, if there is any purchase or mode."""
    sides = [target.of, target.per, *(limit.stated for limit in target.limits)]
    names = {name for side in sides if isinstance(side, Expression) for name in side.names}
    if any(name.endswith(".cash") or name in flowsheet.top.define for name in names):
        return True
    return bool(flowsheet.business.setters) and any(
        name.rpartition(".")[2] not in flowsheet.attributes and name not in flowsheet.parameters for name in names
    )


def _cut_at_outputs(flowsheet: Flowsheet) -> Flowsheet:
    """The flowsheet's hard limits up to the outputs that change their material, which then carry nothing."""
    cut = [stream for node in flowsheet.nodes.values() for stream in node.streams if stream.carries is not None]
    beyond, pending = set(), [to for stream in cut for to in stream.to]
    while pending:
        if (name := pending.pop()) not in beyond:
            beyond.add(name)
            pending += filter(None, [*flowsheet.destinations(name), flowsheet.nodes[name].overflow])
    unknown = [variable for variable in flow_variables(flowsheet) if variable[0] in beyond]
    unknown += [(stream.node, "sent", to) for stream in cut for to in stream.to]
    nodes = {
        name: replace(node, streams=tuple(replace(each, carries={}) if each in cut else each for each in node.streams))
        for name, node in flowsheet.nodes.items()
    }
    return _keep_hard_limits(replace(flowsheet, nodes=nodes), find_curved_targets(flowsheet, unknown))


def _relax_hard_limits(problem: Problem, clusters: dict[int, Clusters]) -> tuple[RelaxedProblem, Relaxation, Budget]:
    flowsheet = problem.flowsheet
    every = np.ones(problem.block_count, bool)
    relaxed = RelaxedProblem(
        replace(problem, flowsheet=_keep_hard_limits(flowsheet, find_curved_targets(flowsheet))), clusters, only=every
    )
    if relaxed.unproven or flowsheet.business.setters:  # what outputs carry may depend on a decision
        relaxed = RelaxedProblem(replace(problem, flowsheet=_cut_at_outputs(flowsheet)), clusters, only=every)
    relaxation, budget = Relaxation(relaxed), Budget(Monitor(), work=PARAMETERS.steps)
    relaxation.solve(budget, 1e-3)
    return relaxed, relaxation, budget


def _find_conflicts(problem: Problem) -> Iterator[str]:
    """With no cash and only linear hard targets, any feasible plan is worth 0. A bound below 0 proves there is none."""
    relaxed, relaxation, budget = _relax_hard_limits(problem, {})
    if not relaxation.is_feasible and problem.features:  # clusters are slow to fit, and seldom needed
        relaxed, relaxation, budget = _relax_hard_limits(problem, fit_clusters(problem))
    if relaxation.is_feasible:
        return
    relaxation.prove_bound(budget.part(1.0))
    if relaxation.bound is None or relaxation.bound > -1e-4:
        return
    terms = relaxed.model.terms
    binding = list(
        dict.fromkeys(term.name for term, price in zip(terms, relaxation.prices.T, strict=True) if price.any())
    )
    yield f"No plan can keep the hard limits {listed(binding)} with the material there is. The nearest misses these:"
    for period, row in np.argwhere(relaxation.breach > 0):
        term, amount = terms[row], relaxation.breach[period, row]
        if (rooms := relaxed.unusable_rooms.get((term.name, term.limit.side))) is not None and amount > rooms[period]:
            amount -= rooms[period]  # from the limit as it is written, not as it is rounded to whole blocks
        yield f"In period {period + 1}, {term.name} {term.describe_breach(period, amount)}."
    yield "Relax one of them, or give it a `penalty`."
