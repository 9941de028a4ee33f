"""The objective function of the search: incremental on a sample of scenarios, and in full on all of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from raymine.jit import Array
from raymine.model.clusters import Clusters
from raymine.model.plan import Plan
from raymine.model.problem import Problem
from raymine.model.progress import Monitor
from raymine.model.result import Figures
from raymine.search.local.matched_prices import match_prices
from raymine.search.local.scenario_sample import ScenarioSample
from raymine.search.storable import storable
from raymine.valuation.figures import shares_by_scenario
from raymine.valuation.ledger import OBJECTIVE, Ledger, is_feasible
from raymine.valuation.ledger_factory import LedgerFactory


@storable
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
        """Whether it is nearer to feasible, or as near and worth more."""
        own, theirs = self.overshoot.sum(), other.overshoot.sum()
        return own < theirs if abs(own - theirs) > 1e-9 * theirs else self.figures.objective > other.figures.objective


@dataclass(frozen=True, eq=False)
class Evaluator:
    """Values plans that have the clusters of `ledgers`, whose ledgers have a lane for each scenario of `sample`."""

    ledgers: LedgerFactory
    sample: ScenarioSample
    is_approximate: bool = False  # whether its flowsheet only stands in for the problem's

    @property
    def problem(self) -> Problem:
        return self.ledgers.problem

    @property
    def sees_all(self) -> bool:
        """Whether every scenario counts in a ledger's objective."""
        return self.sample.size == self.problem.scenarios.shape[1]

    def with_sample(self, sample: ScenarioSample) -> "Evaluator":
        return replace(self, ledgers=self.ledgers.with_lanes(len(sample.numbers)), sample=sample)

    def with_clusters(self, clusters: dict[int, Clusters]) -> "Evaluator":
        """The evaluator for plans with these cluster centres, by material, which must be as many as before."""
        return replace(self, ledgers=self.ledgers.with_clusters(clusters))

    @property
    def blending(self) -> "Evaluator":
        """An evaluator that treats first-in-first-out piles as blends. It is near the truth, and far quicker."""
        return self._blending_evaluator if self.problem.flowsheet.fifo_piles else self

    @cached_property
    def _blending_evaluator(self) -> "Evaluator":
        flowsheet = self.problem.flowsheet
        blends = {
            name: replace(node, pile=replace(node.pile, fifo=False))
            for name, node in flowsheet.nodes.items()
            if node.pile and name in flowsheet.fifo_piles
        }
        ledgers = self.ledgers.with_flowsheet(replace(flowsheet, nodes=flowsheet.nodes | blends), self.ledgers.lanes)
        return Evaluator(ledgers, self.sample, is_approximate=True)

    def open(self, plan: Plan) -> Ledger:
        """A ledger of the plan on the sample."""
        sample, shares = self.sample, shares_by_scenario(self.problem.flowsheet, plan, self.sample.numbers)
        scenarios = self.problem.scenarios[:, sample.numbers]
        return self.ledgers.open(plan, scenarios, shares, sample.chances, sample.tail_chances, self._matched_prices)

    @cached_property
    def _matched_prices(self) -> dict[str, Array]:
        return match_prices(self.problem, self.sample.numbers, self.sample.size)

    def value_of(self, plan: Plan) -> float:
        """The plan's objective on the sample, which is quick to find; minus infinity if it is not feasible there."""
        return _read_feasible_value(self.open(plan))

    def evaluate(self, plan: Plan) -> Candidate:
        """The plan's figures on all scenarios; only on the sample if each other scenario would need its own shares."""
        problem = self.problem
        numbers = self.sample.numbers if problem.flowsheet.has_recourse else np.arange(problem.scenarios.shape[1])
        shares = shares_by_scenario(problem.flowsheet, plan, numbers)
        valuation = self.ledgers.valuation(plan, problem.scenarios[:, numbers], shares)
        return Candidate(plan, valuation.figures, valuation.overshoot, valuation.culprits)

    def read_plan(self, ledger: Ledger, plan: Plan) -> Plan:
        """The ledger's current plan, which shares its arrays. `plan` is the one that the ledger was opened with."""
        routing = ledger.routing
        plan = replace(plan, period=routing.period, destination=routing.destination, policy=routing.policy)
        return self.read_shares(self.ledgers.share_rows(ledger), plan)

    def read_shares(self, rows: Array, plan: Plan) -> Plan:
        """The plan with the shares in `rows`, as `LedgerFactory.share_rows` returns them."""
        flowsheet, shares = self.problem.flowsheet, self.ledgers.lane_shares(rows)
        typical = shares[:, :, 0].copy()
        for stream, own in flowsheet.decided:
            if stream.per_scenario:
                typical[own] = shares[own].mean(axis=2)
        lanes = enumerate(self.sample.numbers if flowsheet.has_recourse else ())
        by_scenario = {int(number): shares[:, :, lane] for lane, number in lanes}
        return replace(plan, shares=typical, scenario_shares=by_scenario)

    def report(self, monitor: Monitor, ledger: Ledger, moves: int) -> None:
        """As `report_value`, for a ledger's current plan."""
        self.report_value(monitor, _read_feasible_value(ledger), moves)

    def report_value(self, monitor: Monitor, value: float, moves: int) -> None:
        """Add to the monitor's count of moves, and report a ledger's value if it is the best so far.

        A value on only some of the scenarios, or on an approximate flowsheet, is not reported.
        """
        known = monitor.latest.objective
        is_best = self.sees_all and not self.is_approximate and value > (-1e18 if known is None else known)
        monitor.report(moves=monitor.latest.moves + moves, objective=float(value) if is_best else known)


def _read_feasible_value(ledger: Ledger) -> float:
    return float(ledger.totals[OBJECTIVE]) if is_feasible(ledger) else -np.inf
