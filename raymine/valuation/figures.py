"""The full valuation of a plan on any number of scenarios: its NPV, deviations, broken limits and risk profiles.

It runs the flow rules on NumPy arrays, so it needs no compiling and can name an expression that has no finite value.
"""

from collections.abc import Callable

import numpy as np

from raymine.jit import Array
from raymine.model.algebra import Value
from raymine.model.clusters import group_materials
from raymine.model.expressions import Expression
from raymine.model.flowsheet import Flowsheet
from raymine.model.graph import events
from raymine.model.plan import Plan
from raymine.model.problem import Problem
from raymine.model.result import Figures, Spread, spread
from raymine.model.transport import TRANSPORT
from raymine.pit.arcs import undercuts
from raymine.valuation import fifo
from raymine.valuation.accounts import Flows, Term, check_finite, list_opening_accounts, settle, stop_loads
from raymine.valuation.block_piles import Reclaimed, find_pile_faults, sum_reclaims
from raymine.valuation.breaches import describe_breaches
from raymine.valuation.floors import Floors
from raymine.valuation.flows import FlowMoment, Period, list_opening_stocks
from raymine.valuation.ground import find_early_blocks
from raymine.valuation.moment import Lot
from raymine.valuation.phases import describe_phase_faults
from raymine.valuation.profiles import Recorder
from raymine.valuation.rail import RailAccounts
from raymine.valuation.returns import Returns, find_returns
from raymine.valuation.roles import list_dumps
from raymine.valuation.routing import Routing, find_variants, make_routing, sum_deliveries
from raymine.valuation.shapes import RULES, Shapes, make_shapes, shape_counts

Observer = Callable[[int, Period], None]  # is given each period's number and flows


def shares_by_scenario(flowsheet: Flowsheet, plan: Plan, numbers: Array) -> Array:
    """[share, period, scenario]: the plan's shares in the scenarios of those numbers."""
    shares = np.broadcast_to(plan.shares[:, :, None], (*plan.shares.shape, len(numbers)))
    if not flowsheet.has_recourse:
        return shares
    shares = shares.copy()
    rows = [row for stream, rows in flowsheet.decided if stream.per_scenario for row in range(rows.start, rows.stop)]
    for lane, number in enumerate(numbers):
        shares[rows, :, lane] = plan.scenario_shares.get(int(number), plan.shares)[rows]
    return shares


def make_mine_flows(flowsheet: Flowsheet, totals: Array, variants: Array, tracers: bool) -> dict[str, Flows]:
    """Each mine's flows from the `totals` of `sum_deliveries`, for one period or all, with scenarios as the last axis.

    `variants` are from `find_variants`. With `tracers`, each lot has further entries after its attributes. For each
    attribute in turn, they are its amount from each material, and then from opening stocks.
    """

    def pick_lot(table: Array, variant: Array) -> Lot:
        picked = table.take(variant, axis=-1) if variant.ndim == 1 else np.take_along_axis(table, variant[:, None], -1)
        return list(np.moveaxis(picked, -2, 0))

    flows = {}
    for variant, mine in zip(variants, flowsheet.mines, strict=True):
        own = np.array([material.mine == mine for material in flowsheet.materials])
        by_node = totals[..., own, :, :, :].sum(axis=-4)
        sent = {}
        for name in flowsheet.destinations(mine):
            node = flowsheet.node_number[name]
            sent[name] = pick_lot(by_node[..., node, :, :], variant)
            for amounts in totals[:, node].swapaxes(0, 1) if tracers else ():
                arrives = own & amounts.any(axis=1)
                sent[name] += [each[variant] if does else 0.0 for each, does in zip(amounts, arrives, strict=True)]
                sent[name].append(0.0)
        extracted = pick_lot(by_node.sum(axis=-3), variant)
        flows[mine] = Flows(extracted + [0.0] * (len(own) + 1) * len(extracted) * tracers, sent)
    return flows


def _add_opening_tracers(flowsheet: Flowsheet, lot: Lot, tracers: bool) -> Lot:
    return lot + [entry for amount in lot for entry in (*[0.0] * len(flowsheet.materials), amount)] * tracers


def queue_openings(flowsheet: Flowsheet, tracers: bool) -> Array:
    """[pile, width]: the opening stocks of the first-in-first-out piles. `tracers` is as in `make_mine_flows`."""
    lots = [
        _add_opening_tracers(flowsheet, list_opening_stocks(flowsheet)["stock", name], tracers)
        for name in flowsheet.fifo_piles
    ]
    return np.array(lots, float) if lots else np.zeros((0, 1))


class _ArrayMoment(FlowMoment):
    """A moment whose values are [scenario] arrays. Its owner sets `period`."""

    def __init__(
        self,
        flowsheet: Flowsheet,
        scenarios: Array,
        shares: Array,
        queues: fifo.Queues,
        routing: Routing,
        reclaims: Reclaimed,
    ) -> None:
        super().__init__(flowsheet)
        self.period = 0
        self._paths = dict(zip(flowsheet.uncertain, scenarios[len(flowsheet.mines) :], strict=True))
        self._shares, self._queues, self._routing, self._reclaims = shares, queues, routing, reclaims

    def series(self, values: Array) -> Value:
        return float(values[self.period])

    def path(self, name: str) -> Value:
        return self.flowsheet.parameters[name][self.period, self._paths[name]]

    def share(self, row: int) -> Value:
        return self._shares[row, self.period]

    def reclaimed(self, pile: str, to: str) -> Lot:
        return list(self._reclaims[pile, to][:, self.period])

    def checked(self, value: Value, expression: Expression) -> Value:
        return check_finite(value, expression, f"in period {self.period + 1}")

    def enqueue(self, pile: int, lot: Lot) -> None:
        for entry, amount in enumerate(lot):
            self._queues.lots[pile, self.period + 1, :, entry] = amount

    def dequeue(self, pile: int, lag: int, room: Lot, gone: Lot, available: Lot) -> Lot:
        table = np.empty((self._shares.shape[2], 4, len(room)))
        for row, lot in ((fifo.ROOM, room), (fifo.GONE, gone), (fifo.AVAILABLE, available)):
            for entry, amount in enumerate(lot):
                table[:, row, entry] = amount
        fifo.dequeue_all(self._queues, self._routing, pile, self.period + 1 - lag, table)
        return list(table[:, fifo.TAKEN].T)


class Valuation:
    """Runs a plan through the flowsheet when it is constructed.

    `scenarios` are columns of the problem's scenarios, and `shares` is [share, period, scenario]. `profiles` asks for
    risk profiles and detail. `group`, `shapes` and `floors` only save working those out again. With `only`, the
    profiles are 0 outside those periods, and the other figures end with them. `observe` is called after each period.

    It then has these results:

    - `figures`: the value, the deviations and the broken limits.
    - `overshoot` [scenario]: the sum of the excesses over hard limits, each relative to its limit.
    - `culprits`: for each hard limit and period that is broken, the scenario that breaks it most.
    - `loads` [period, stop]: the most that waits for trains in any scenario.
    """

    def __init__(
        self,
        problem: Problem,
        plan: Plan,
        scenarios: Array,
        shares: Array,
        *,
        profiles: bool = False,
        group: Array | None = None,
        shapes: Shapes | None = None,
        floors: Floors | None = None,
        only: range | None = None,
        observe: Observer | None = None,
    ) -> None:
        problem = problem.under(plan.strategy)
        flowsheet, count = problem.flowsheet, scenarios.shape[1]
        self._problem, self._count = problem, count
        self._npv, self.overshoot = np.zeros(count) - flowsheet.business.initial_capital, np.zeros(count)
        self.culprits: set[int] = set()
        pile_faults = list(find_pile_faults(problem, plan))
        self.overshoot += len(pile_faults)
        self._violations = _find_schedule_faults(problem, plan) + pile_faults
        rail = RailAccounts(flowsheet.transport, plan.trips) if flowsheet.transport else None
        self.loads = np.zeros((flowsheet.periods, len(flowsheet.transport.stops) if flowsheet.transport else 0))
        self._deviations = {name: {"under": 0.0, "over": 0.0} for name in flowsheet.targets}

        for breach in (
            *describe_breaches(problem, plan.period, floors),
            *describe_phase_faults(problem, plan.period, plan.phase),
        ):
            self._violations.append(breach.sentence)
            self._add_deviation(breach.name, "over", float(breach.blocks))
            self.overshoot += 1 + breach.blocks / problem.block_count

        routing = make_routing(problem, plan, scenarios, group)
        material_of = group_materials(problem, plan.clusters)
        reclaims = sum_reclaims(problem, plan, routing, material_of, scenarios, profiles)
        totals = sum_deliveries(routing, material_of, len(flowsheet.materials), len(flowsheet.nodes))
        queues = fifo.make_queues(problem, plan, routing, scenarios, queue_openings(flowsheet, profiles))
        now, order = _ArrayMoment(flowsheet, scenarios, shares, queues, routing, reclaims), events(flowsheet)
        carried = {
            key: _add_opening_tracers(flowsheet, lot, profiles) for key, lot in list_opening_stocks(flowsheet).items()
        } | list_opening_accounts(flowsheet)
        shape_costs, penalty = self._charge_shape_rules(routing, shapes), 0.0
        recorder, costs = Recorder(flowsheet, count, list_dumps(problem)) if profiles else None, np.zeros(count)
        only, cash_flows = only or range(flowsheet.periods), np.zeros((flowsheet.periods * profiles, count))
        for index in range(only.stop):
            now.period = index
            with np.errstate(all="ignore"):
                mined = make_mine_flows(flowsheet, totals[index], find_variants(routing, scenarios, index), profiles)
                period = Period(now, order, mined, carried)
                finances, cost, terms = settle(now, period.scopes, period.carried)
                cash = finances.cash
                if rail:
                    cash = cash + rail.cash[index]
                    cost = cost + self._check_trips(rail, period, index, recorder if index in only else None)
            if not np.isfinite(cash - cost).all():
                raise flowsheet.top.place.error(f"gives cash or penalties too large to add up in period {index + 1}.")
            if observe:
                observe(index, period)
            carried = period.carried
            cost = cost * flowsheet.risk_discount[index] + shape_costs[index]
            self._npv += cash * flowsheet.discount[index]
            penalty += float(np.mean(cost))
            costs += cost
            for term in terms:
                self._check_term(term, index)
            if recorder and index in only:
                recorder.record(index, period, finances, {"cash": cash, "npv": self._npv, "penalty": cost})
            if recorder:
                recorder.record_misses(index, terms)
                cash_flows[index] = cash
        is_whole = profiles and only.stop == flowsheet.periods
        returns = find_returns(flowsheet, cash_flows) if is_whole else Returns(None, None)
        objective, cvar = float(self._npv.mean()) - penalty, None
        if risk := flowsheet.risk:
            cvar = risk.find_cvar(self._npv - costs)
            objective = (1 - risk.weight) * objective + risk.weight * cvar
        self.figures = Figures(
            objective=objective,
            npv=Spread(*map(float, spread(self._npv))),
            penalty=penalty,
            deviations=self._deviations,
            scenarios=count,
            violations=tuple(self._violations),
            profiles=recorder.profiles if recorder else {},
            outcomes=np.column_stack([self._npv, self._npv - costs]),
            detail=recorder.detail(float(shape_costs.sum()), returns.ambiguous) if recorder else None,
            irr=returns.irr,
            payback=returns.payback,
            risk=risk,
            cvar=cvar,
        )

    def _check_trips(self, rail: RailAccounts, moved: Period, period: int, recorder: Recorder | None) -> Array:
        """Check a period's trips. Returns the part of the penalty on unused capacity that `settle` leaves out."""
        flowsheet, transport = self._problem.flowsheet, rail.transport
        loads = np.array([np.broadcast_to(load, self._count) for load in stop_loads(flowsheet, moved.scopes)])
        self.loads[period] = loads.max(axis=1)
        stranded, worst = rail.stranded(period, loads)
        unused = (rail.capacity[period] + stranded - loads.sum(axis=0)).clip(min=0)
        self._add_deviation(f"{TRANSPORT}.unused", "over", float(unused.mean()))
        for name, side, amount, size, sentence in rail.breaches(period, stranded, worst):
            self._add_deviation(f"{TRANSPORT}.{name}", side, float(amount.mean()))
            self.overshoot += amount / max(size, 1.0)
            self.culprits.add(int(amount.argmax()))
            self._violations.append(sentence)
        if recorder:
            mass, flows = (
                flowsheet.attributes[flowsheet.mass],
                {name: scope.flows for name, scope in moved.scopes.items()},
            )
            loading = sum(
                transport.loading[name].cost[period] * flows[name].sent[to][flowsheet.mass]
                for name, to in flowsheet.shipments
            )
            figures = {mass: loads.sum(axis=0), "unused": unused, "cash": rail.cash[period] - loading}
            figures |= {f"from.{stop}.{mass}": load for stop, load in zip(transport.stops, loads, strict=True)}
            recorder.record_more(period, TRANSPORT, figures)
        return transport.unused_penalty[period] * (rail.capacity[period] + stranded)

    def _add_deviation(self, name: str, side: str, amount: float) -> None:
        self._deviations.setdefault(name, {"under": 0.0, "over": 0.0})[side] += amount

    def _charge_shape_rules(self, routing: Routing, shapes: Shapes | None) -> Array:
        if not self._problem.has_shape_rules:
            return np.zeros(self._problem.periods)
        shapes = shapes or make_shapes(self._problem)
        counts = shape_counts(shapes, routing.period, routing.mine_of)
        for mine, by_rule in zip(self._problem.mines, counts.sum(axis=2), strict=True):
            for rule, count in zip(RULES, by_rule, strict=True):
                if getattr(mine, rule):
                    self._deviations[f"{mine.name}.{rule}"] = {"under": 0.0, "over": float(count)}
        return (counts * shapes.cost).sum(axis=(0, 1))

    def _check_term(self, term: Term, period: int) -> None:
        excess = np.broadcast_to(term.excess, self._count)
        beyond = excess > term.tolerance
        if not beyond.any():
            return
        self._add_deviation(term.name, term.limit.side, float(np.mean(term.deviation)))
        if term.limit.penalty is None:
            self.culprits.add(int(excess.argmax()))
            self.overshoot += np.where(beyond, excess / np.maximum(np.abs(term.allowed), 1.0), 0.0)
            fault = term.describe_breach(period, excess.max())
            if term.name not in self._problem.flowsheet.targets:
                is_life = term.name.endswith(".life")
                cause = (
                    "has it closed, but material moves there"
                    if is_life
                    else "is false, but material has nowhere else to go"
                )
                fault = f"{cause}: {excess.max():,.6g}"
            extent = f", at worst, in {beyond.sum()} of {self._count} scenarios" if self._count > 1 else ""
            self._violations.append(f"In period {period + 1}, {term.name} {fault}{extent}.")


def _find_schedule_faults(problem: Problem, plan: Plan) -> list[str]:
    def when(block: int) -> str:
        return "never mined" if plan.period[block] == problem.periods else f"mined in period {plan.period[block] + 1}"

    def others(blocks: Array) -> str:
        return f" The same goes for {len(blocks) - 1:,} more blocks." if len(blocks) > 1 else ""

    faults = []
    above = undercuts(problem.arcs, plan.period)
    if len(blocks := np.flatnonzero(above >= 0)):
        block = blocks[0]
        faults.append(
            f"A slope is broken: {problem.describe_block(block)} is {when(block)}, but "
            f"{problem.describe_block(above[block])}, which must go first, is {when(above[block])}.{others(blocks)}"
        )
    for key, blocks, cause in find_early_blocks(problem, plan.period):
        block = blocks[0]
        faults.append(f"`{key}` is broken: {problem.describe_block(block)} is {when(block)}{cause}.{others(blocks)}")
    return faults
