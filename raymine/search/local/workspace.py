"""What every search method needs beside a plan: the lanes of scenarios, the ledgers, and the allowed choices."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from raymine.jit import Array
from raymine.model.flowsheet import Flowsheet
from raymine.model.plan import Plan, open_destinations
from raymine.model.problem import Problem
from raymine.model.progress import Monitor
from raymine.model.result import Figures
from raymine.model.scenarios import balanced_subset
from raymine.pit.arcs import reverse
from raymine.search.linear.coefficients import RouteCoefficients, find_exact_coefficients, why_no_tariff
from raymine.search.linear.linearise import why_not_linear
from raymine.search.local.frontier import Frontier, make_frontier
from raymine.search.local.incumbent import Incumbent
from raymine.search.local.moves import Choices
from raymine.search.relaxation.problem import earliest_periods
from raymine.valuation.figures import shares_by_scenario
from raymine.valuation.ledger import BROKEN, OBJECTIVE, Ledger
from raymine.valuation.ledger_factory import LedgerFactory
from raymine.valuation.shapes import SMOOTHING

_MOST_LANES = 256
_CACHED = 100e6  # bytes of blocks, up to which drawing them in runs was measured to gain nothing
_MANY = 100  # blocks, for each period


@dataclass(frozen=True)
class Candidate:
    """A plan with its figures."""

    plan: Plan
    figures: Figures
    overshoot: Array  # [scenario]: how far it breaks hard limits
    culprits: set[int]  # the scenarios that break them most

    @property
    def value(self) -> float | None:
        """Its objective if it is feasible."""
        return self.figures.objective if self.figures.feasible else None

    def beats(self, other: "Candidate") -> bool:
        """Nearer to feasible, or as near and worth more."""
        own, theirs = self.overshoot.sum(), other.overshoot.sum()
        return own < theirs if abs(own - theirs) > 1e-9 * theirs else self.figures.objective > other.figures.objective


def share_streams(flowsheet: Flowsheet, per_scenario: bool) -> Array:
    """The rows of `Choices.planned` or `Choices.recourse`: streams and periods in which there is a choice."""
    rows = [
        (shares.start, len(stream.to), stream.rule == "split", period)
        for stream, shares in flowsheet.decided
        if stream.per_scenario == per_scenario
        for period in np.flatnonzero(flowsheet.has_choice(stream))
    ]
    return np.array(sorted(rows, key=lambda row: row[3]), np.int64).reshape(-1, 4)


class Workspace:
    def __init__(self, problem: Problem, plan: Plan, rng: np.random.Generator, schedule_is_fixed: bool = False) -> None:
        self.problem, self.schedule_is_fixed = problem, schedule_is_fixed
        self.numbers = balanced_subset(problem.scenarios, problem.paired, rng)  # the scenario of each lane
        self._weights = np.full(len(self.numbers), 1 / len(self.numbers))
        self.dual_ratios: dict[
            tuple[str, str], Array
        ] = {}  # by soft target and side: [period], its price over its penalty
        self.starts: tuple[Plan, ...] = ()  # the first plans that were found, the best first
        self.ledgers = LedgerFactory(problem, plan, len(self.numbers))
        self._blend_book: LedgerFactory | None = None
        self._is_stand_in = False

    @property
    def sees_all(self) -> bool:
        """Whether a ledger's objective is the true one."""
        return np.count_nonzero(self._weights) == self.problem.scenarios.shape[1]

    def blended(self, plan: Plan) -> "Workspace":
        """A stand-in in which first-in-first-out piles blend. Its values are near the true ones, and far quicker."""
        flowsheet = self.problem.flowsheet
        if not flowsheet.fifo_piles:
            return self
        if self._blend_book is None:
            nodes = {name: node for name, node in flowsheet.nodes.items() if name in flowsheet.fifo_piles}
            nodes = {
                name: replace(node, pile=replace(node.pile, fifo=False)) for name, node in nodes.items() if node.pile
            }
            problem = replace(self.problem, flowsheet=replace(flowsheet, nodes=flowsheet.nodes | nodes))
            self._blend_book = LedgerFactory(problem, plan, len(self.numbers))
        stand_in, ledgers = copy(self), self._blend_book
        ledgers.regroup(plan.clusters)
        if ledgers.lanes != len(self.numbers):
            ledgers.set_lanes(len(self.numbers))
        stand_in.problem, stand_in.ledgers, stand_in._is_stand_in = ledgers.problem, ledgers, True
        return stand_in

    @property
    def has_many_blocks(self) -> bool:
        """Whether the search moves so many that one is a small part of a period."""
        return self.decisions - self.downstream_decisions >= _MANY * self.problem.periods

    @property
    def can_screen(self) -> bool:
        """Whether rates of change exist, and can price a block's move."""
        return self.ledgers.compiled.stocks_are_free and self.has_many_blocks

    @cached_property
    def melting_point(self) -> float:
        """The temperature above which `smoothing` holds no shape, by the mean field: a block's cost with none alike."""
        problem, shapes = self.problem, self.ledgers.shapes
        if not (problem.has_shape_rules and self.movable.any()):
            return 0.0
        cost = (shapes.cost[:, SMOOTHING, :-1] / problem.flowsheet.discount).min(axis=1)
        return float((cost[problem.mine_of] * (shapes.near.last - shapes.near.first))[self.movable].mean())

    @cached_property
    def coefficients(self) -> RouteCoefficients | None:
        """For integer programmes, if they can state the problem exactly."""
        return None if why_no_tariff(self.problem) else find_exact_coefficients(self.problem)

    @property
    def weighed(self) -> Array:
        """The scenarios whose mean is a ledger's objective."""
        return self.numbers[self._weights > 0]

    def allow(self, movable: Array, earliest: Array) -> None:
        """Let the search mine the blocks of a closure, given as a mask, from their earliest periods."""
        self._allowed, self._admitted = (movable, earliest), np.zeros(0, np.int64)
        self._set_choices(movable, earliest)

    @property
    def can_widen(self) -> bool:
        """Whether a plan's marginal values could show that other blocks are worth mining."""
        return not (self.schedule_is_fixed or self.movable.all()) and self._is_curved

    @cached_property
    def _is_curved(self) -> bool:
        return why_not_linear(self.problem) is not None

    def admit(self, blocks: Array | None) -> None:
        """Let it also mine these, in place of any that were admitted before. With those allowed they are a closure."""
        blocks = np.zeros(0, np.int64) if blocks is None else blocks
        if np.array_equal(blocks, self._admitted):
            return
        movable, earliest = (each.copy() for each in self._allowed)
        movable[blocks], earliest[blocks] = True, earliest_periods(self.problem)[blocks]
        self._admitted = blocks
        self._set_choices(movable, earliest)

    def _set_choices(self, movable: Array, earliest: Array) -> None:
        problem, flowsheet, material_of = self.problem, self.problem.flowsheet, self.ledgers.material_of
        self.movable = movable
        self.earliest = np.where(movable & (not self.schedule_is_fixed), earliest, flowsheet.periods).astype(np.int16)
        self.below = reverse(problem.arcs, self.earliest < flowsheet.periods)
        nodes = np.zeros((flowsheet.periods, len(flowsheet.materials), len(flowsheet.nodes) + 1), np.int16)
        count = np.zeros(nodes.shape[:2], np.int64)
        for number, material in enumerate(flowsheet.materials):
            for period, options in enumerate(open_destinations(flowsheet, material)):
                nodes[period, number, : len(options)], count[period, number] = options, len(options)
        has_choice = np.array([len(material.to) > 1 for material in flowsheet.materials])
        clustered = np.array([material.clusters > 0 for material in flowsheet.materials])
        self.choices = Choices(
            nodes,
            count,
            material_of,
            np.array([list(flowsheet.mines).index(material.mine) for material in flowsheet.materials])[material_of],
            np.flatnonzero((has_choice & clustered)[material_of]),
            np.flatnonzero(movable & problem.by_block & has_choice[problem.material[:, 0]]),
            share_streams(flowsheet, per_scenario=False),
            share_streams(flowsheet, per_scenario=True),
            np.ones(flowsheet.periods + 1, bool),
            np.arange(flowsheet.periods),
        )
        shares = self.choices.planned[:, 1].sum() + self.choices.recourse[:, 1].sum()
        self.downstream_decisions = int(
            len(self.choices.clusters) * flowsheet.periods + len(self.choices.own) + 10 * shares
        )
        if flowsheet.block_piles:  # when a block leaves, which matters even where nothing else is left to decide
            self.downstream_decisions = self.downstream_decisions or int(np.count_nonzero(movable & problem.by_block))
        self.decisions = self.downstream_decisions + int(np.count_nonzero(self.earliest < flowsheet.periods))

    def choices_within(self, plan: Plan, window: Array) -> Choices:
        """The choices of some periods alone, given as a mask [period or unmined]."""
        whole = self.choices
        return whole._replace(
            own=whole.own[window[plan.period[whole.own]]],
            planned=whole.planned[window[whole.planned[:, 3]]],
            recourse=whole.recourse[window[whole.recourse[:, 3]]],
            is_free=window,
            periods=np.flatnonzero(window[:-1]),
        )

    def open(self, plan: Plan) -> Ledger:
        shares = shares_by_scenario(self.problem.flowsheet, plan, self.numbers)
        return self.ledgers.open(plan, self.problem.scenarios[:, self.numbers], shares, self._weights)

    def frontier(self, ledger: Ledger) -> Frontier:
        problem = self.problem
        in_runs = self.has_many_blocks and self.decisions * problem.amounts[0].nbytes > _CACHED
        return make_frontier(problem.arcs, self.below, self.earliest, ledger.routing.period, problem.periods, in_runs)

    def value_of(self, plan: Plan) -> float:
        """Its objective on the lanes, which is quicker to find; minus infinity if it breaks a hard limit there."""
        ledger = self.open(plan)
        return -np.inf if ledger.counts[BROKEN] else float(ledger.totals[OBJECTIVE])

    def report(self, monitor: Monitor, ledger: Ledger, moves: int) -> None:
        self.report_value(monitor, -np.inf if ledger.counts[BROKEN] else ledger.totals[OBJECTIVE], moves)

    def report_value(self, monitor: Monitor, value: float, moves: int) -> None:
        """Count more moves, and pass on a feasible plan's value on the lanes if that is its true one and a record."""
        known = monitor.latest.objective
        is_record = self.sees_all and not self._is_stand_in and value > (-1e18 if known is None else known)
        monitor.report(moves=monitor.latest.moves + moves, objective=float(value) if is_record else known)

    def evaluate(self, plan: Plan) -> Candidate:
        """The plan on all scenarios; on the lanes alone where each other one would need shares of its own."""
        problem = self.problem
        numbers = self.numbers if problem.flowsheet.has_recourse else np.arange(problem.scenarios.shape[1])
        shares = shares_by_scenario(problem.flowsheet, plan, numbers)
        valuation = self.ledgers.valuation(plan, problem.scenarios[:, numbers], shares)
        return Candidate(plan, valuation.figures, valuation.overshoot, valuation.culprits)

    def watch(self, found: Candidate) -> bool:
        """Add lanes of no weight for scenarios in which a plan broke hard limits unseen. Returns whether it did."""
        if not found.culprits or len(found.overshoot) == len(self.numbers) or found.overshoot[self.numbers].any():
            return False
        if len(self.numbers) >= _MOST_LANES + np.count_nonzero(self._weights):
            return False
        # Each new count of lanes means compiling, so the next worst come along until they fill whole vectors.
        worst = list(dict.fromkeys([*sorted(found.culprits), *np.argsort(-found.overshoot, kind="stable")]))
        count = len(found.culprits) + 8 + -(len(self.numbers) + len(found.culprits)) % 8
        worst = worst[: min(count, int(np.count_nonzero(found.overshoot)))]
        self.use_lanes(np.concatenate([self.numbers, worst]))
        return True

    def use_lanes(self, numbers: Array) -> None:
        """Search on these scenarios. As many count as did at first, and the rest are watched."""
        weighed = np.count_nonzero(self._weights)
        self.numbers, self._weights = numbers, (np.arange(len(numbers)) < weighed) / weighed
        if len(numbers) != self.ledgers.lanes:
            self.ledgers.set_lanes(len(numbers))

    def with_open_destinations(self, plan: Plan) -> Plan:
        """The plan with the first open destination in place of each that is closed."""
        problem = self.problem
        policy, destination = plan.policy.copy(), plan.destination.copy()
        for number, material in enumerate(problem.flowsheet.materials):
            members = np.flatnonzero(
                (problem.material[:, 0] if material.by_block else self.ledgers.material_of) == number
            )
            allowed = np.zeros((problem.periods + 1, len(problem.flowsheet.nodes) + 1), bool)
            options = open_destinations(problem.flowsheet, material)
            for period, nodes in enumerate(options):
                allowed[period, nodes] = True
            allowed[-1], first = True, np.array([nodes[0] for nodes in options])
            if material.by_block:
                closed = members[~allowed[plan.period[members], destination[members]]]
                destination[closed] = first[plan.period[closed]]
            else:
                is_open = np.take_along_axis(allowed[:-1], policy[:, members], axis=1)
                policy[:, members] = np.where(is_open, policy[:, members], first[:, None])
        return replace(plan, policy=policy, destination=destination)

    def plan_of(self, ledger: Ledger, plan: Plan) -> Plan:
        """The ledger's current plan. `plan` gives the clusters."""
        routing = ledger.routing
        plan = replace(plan, period=routing.period, destination=routing.destination, policy=routing.policy)
        return self._with_shares(plan, self.ledgers.share_rows(ledger))

    def recorded(self, incumbent: Incumbent, plan: Plan) -> Plan:
        plan = replace(plan, period=incumbent.period, destination=incumbent.destination, policy=incumbent.policy)
        return self._with_shares(plan, incumbent.shares)

    def _with_shares(self, plan: Plan, rows: Array) -> Plan:
        """The plan with shares from a ledger's [period, rows of lanes]."""
        flowsheet, shares = self.problem.flowsheet, self.ledgers.lane_shares(rows)
        typical = shares[:, :, 0].copy()
        for stream, own in flowsheet.decided:
            if stream.per_scenario:
                typical[own] = shares[own].mean(axis=2)
        lanes = enumerate(self.numbers if flowsheet.has_recourse else ())
        return replace(
            plan, shares=typical, scenario_shares={int(number): shares[:, :, lane] for lane, number in lanes}
        )
