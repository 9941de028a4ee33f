"""The mine-to-port programme of LaRoche-Boisvert (2020), equations 7 to 39, over a window of periods."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan, open_destinations
from raymine.model.problem import Problem
from raymine.pit.arcs import Arcs, among
from raymine.search.budget import Budget
from raymine.search.linear.highs import Answer, Model
from raymine.search.linear.linearise import FlowVariable, flow_variables, linearise, unit_flows, why_not_linear
from raymine.search.linear.rail_rows import RailRows
from raymine.valuation.block_piles import on_pile
from raymine.valuation.fifo import block_hashes
from raymine.valuation.shapes import SMOOTHING, make_shapes

_MOST_CHOICES, _MOST_ENTRIES = 200_000, 30_000_000


class Sendings(NamedTuple):
    """Columns that each send a block to a node in a period."""

    column: Array
    block: Array
    period: Array
    node: Array

    def where(self, mask: Array) -> "Sendings":
        return Sendings(*(part[mask] for part in self))


def why_no_horizon(problem: Problem, window: int) -> str | None:
    """What keeps the programme from stating a problem exactly, or in a size that HiGHS can take."""
    flowsheet = problem.flowsheet
    if reason := why_not_linear(problem):
        return reason
    for name, node in flowsheet.nodes.items():
        if node.overflow or (node.streams and name not in flowsheet.block_piles):
            return f"{name} passes material on, and the programme has only piles with `reclaim: block`"
    for target in flowsheet.targets.values():
        if target.exponent != 1 and not target.is_hard:
            return f"{target.name} has an exponent"
    for mine in problem.mines:
        material, mass = (
            problem.material[mine.blocks, : mine.searched],
            problem.amounts[mine.blocks, : mine.searched, flowsheet.mass],
        )
        if (
            any(each.clusters for each in flowsheet.materials if each.mine == mine.name)
            or np.ptp(material, axis=1).any()
        ):
            return f"where a block of {mine.name} goes depends on the realisation"
        if flowsheet.transport and np.ptp(mass, axis=1).any():
            return f"the mass of a block of {mine.name} depends on the realisation"
        if mine.sink_rate:
            return "it leaves out `sink_rate`"
    window, onward = (
        min(window, flowsheet.periods),
        sum(len(flowsheet.destinations(pile)) for pile in flowsheet.block_piles),
    )
    options = max(len(material.to) or 1 for material in flowsheet.materials) + onward * (window - 1) / 2 / len(
        problem.mines
    )
    choices, scenarios = int(problem.block_count * window * options), problem.scenarios.shape[1]
    if choices > _MOST_CHOICES or choices * scenarios * len(flowsheet.attributes) > _MOST_ENTRIES:
        return f"a window would have {choices:,} choices in each of {scenarios:,} scenarios, which is too many"
    return None


class Horizon:
    """Earlier periods are as in the plan, which is also the start. Later ones do not exist.

    The objective is that of the window's own periods.
    """

    def __init__(self, problem: Problem, plan: Plan, periods: range, earliest: Array) -> None:
        assert plan.haul is not None
        self.problem, self.plan, self.haul, self.periods, self.model = problem, plan, plan.haul, periods, Model()
        flowsheet = self.flowsheet = problem.flowsheet
        self._passing: dict[tuple[FlowVariable, int], list[tuple[Sendings, float]]] = {}
        self.dug = self._dig(earliest)
        self.reclaimed = [self._reclaim(pile) for pile in flowsheet.block_piles]
        self.railway = RailRows(self.model, flowsheet, plan.haul.trips, periods) if flowsheet.transport else None
        self._load()
        self._account()

    def solve(self, budget: Budget, nodes: int | None, gap: float, seed: int = 0) -> Answer:
        """HiGHS may leave a deviation larger than it need be, so its choices are fixed and the rest solved again."""
        options = {"random_seed": seed, "mip_lp_solver": "ipm"}  # the simplex method stalls on the bands
        answer = self.model.solve(budget.part(0.97), nodes, gap, **options)
        exact = None if answer.levels is None else self._completed(answer.levels, budget.part(1.0))
        return answer if exact is None else replace(answer, levels=exact)

    def value_at(self, levels: Array, budget: Budget) -> float:
        """The objective with the choices of some levels; minus infinity if they are not feasible."""
        exact = self._completed(levels, budget)
        return -np.inf if exact is None else self.model.objective(exact)

    def _completed(self, levels: Array, budget: Budget) -> Array | None:
        chosen = [each.column for each in (self.dug, *self.reclaimed)]
        columns = np.concatenate([*chosen, self.railway.trips.ravel()] if self.railway else chosen)
        return self.model.narrowed(columns, np.rint(levels[columns])).solve(budget, None).levels

    def plan_of(self, levels: Array) -> Plan:
        """Nothing is mined, reclaimed or carried after the window."""
        plan, first, never = self.plan, self.periods.start, self.problem.periods
        period, reclaim = (
            np.where(each < first, each, never).astype(np.int16) for each in (plan.period, self.haul.reclaim)
        )
        reclaim[period == never] = never
        destination, onward, trips = plan.destination.copy(), self.haul.onward.copy(), self.haul.trips.copy()
        for when, where, parts in ((period, destination, [self.dug]), (reclaim, onward, self.reclaimed)):
            for chosen in (part.where(levels[part.column] > 0.5) for part in parts):
                when[chosen.block], where[chosen.block] = chosen.period, chosen.node
        trips[first:] = 0
        if self.railway:
            trips[first : self.periods.stop] = np.rint(levels[self.railway.trips])
        haul = self.haul._replace(reclaim=reclaim, onward=onward, trips=trips)
        return replace(plan, period=period, destination=destination, haul=haul)

    def _pass(self, sendings: Sendings, sender: str, is_dug: bool) -> None:
        """Note the meters that sendings pass, by period."""
        flowsheet = self.flowsheet

        def note(variable: FlowVariable, own: Sendings, sign: float = 1.0) -> None:
            for period in self.periods:
                counted = own.period <= period if variable[1] == "stock" else own.period == period
                self._passing.setdefault((variable, period), []).append((own.where(counted), sign))

        note((sender, "own", "") if is_dug else (sender, "stock", ""), sendings, 1.0 if is_dug else -1.0)
        for to in flowsheet.destinations(sender):
            own = sendings.where(sendings.node == flowsheet.node_number[to])
            for variable in [(sender, "sent", to), (to, "own", "")] + [(to, "stock", "")] * (
                to in flowsheet.block_piles
            ):
                note(variable, own)

    def _dig(self, earliest: Array) -> Sendings:
        """Equations 8, 9 and 13."""
        problem, plan, model, first, parts = self.problem, self.plan, self.model, self.periods.start, []
        free = np.flatnonzero(plan.period >= first)
        for number, material in enumerate(self.flowsheet.materials):
            options = open_destinations(self.flowsheet, material)
            for period in self.periods:
                blocks = free[(problem.material[free, 0] == number) & (earliest[free] <= period)]
                is_allowed = not material.to or any(self.flowsheet.nodes[to].receives[period] for to in material.to)
                parts += [np.broadcast_arrays(blocks, period, node) for node in options[period] if is_allowed]
        block, period, node = np.hstack([np.zeros((3, 0), int), *parts])
        is_planned = (plan.period[block] == period) & (~problem.by_block[block] | (plan.destination[block] == node))
        dug = Sendings(model.add_columns(is_planned, True), block, period, node)
        for number, mine in enumerate(problem.mines):
            self._pass(dug.where(problem.mine_of[block] == number), mine.name, True)

        # The share of each block that is mined in a period, and that which is by its end.
        shape, place = (len(self.periods), len(free)), np.searchsorted(free, block)
        during, by_end = (model.add_table(np.zeros(shape), False) for _ in range(2))
        rows = model.add_row_table(np.zeros(shape), 0.0)
        model.put(rows[period - first, place], dug.column, 1.0)
        model.put(rows, during, -1.0)
        rows = model.add_row_table(np.zeros(shape), 0.0)
        model.put(rows, during, 1.0)
        model.put(rows[1:], by_end[:-1], 1.0)
        model.put(rows, by_end, -1.0)
        lower, upper = _pairs(among(problem.arcs, free, 0))
        rows = model.add_row_table(-np.inf, np.zeros((len(self.periods), len(lower))))
        model.put(rows, by_end[:, lower], 1.0)
        model.put(rows, by_end[:, upper], -1.0)
        if problem.has_shape_rules:
            shapes = make_shapes(problem)
            own, near = _pairs(among(shapes.near, free, 0))
            apart, rows = (
                model.add_table(np.zeros(shape), False, 0.0, np.inf),
                model.add_row_table(-np.inf, np.zeros(shape)),
            )
            model.put(rows, during, (shapes.near.last - shapes.near.first)[free])
            model.put(rows[:, own], during[:, near], -1.0)
            model.put(rows, apart, -1.0)
            model.gain(apart, -shapes.cost[problem.mine_of[free], SMOOTHING, first : self.periods.stop].T)
        return dug

    def _reclaim(self, name: str) -> Sendings:
        """Equations 14 and 15. The queue has a place for each block and period in which it could arrive."""
        problem, plan, haul, model, node = self.problem, self.plan, self.haul, self.model, self.flowsheet.nodes[name]
        assert node.pile is not None
        first, number = self.periods.start, self.flowsheet.node_number[name]
        held = np.flatnonzero(on_pile(problem, plan, name) & (plan.period < first) & (haul.reclaim >= first))
        stock = Sendings(model.add_columns(np.ones(len(held)), False, 1.0), held, plan.period[held], 0 * held + number)
        for period in self.periods:
            self._passing.setdefault(((name, "stock", ""), period), []).append((stock, 1.0))
        queue = Sendings(*map(np.concatenate, zip(stock, self.dug.where(self.dug.node == number), strict=True)))
        queue = queue.where(np.lexsort((block_hashes(problem)[queue.block], queue.period)))
        parts = [
            np.broadcast_arrays(
                np.flatnonzero(queue.period + node.pile.lag <= period), period, self.flowsheet.node_number[to]
            )
            for to in node.streams[0].to
            for period in self.periods
            if self.flowsheet.open_for(node.streams[0], to)[period]
        ]
        place, when, onward = np.hstack([np.zeros((3, 0), int), *parts])
        block = queue.block[place]
        is_planned = (
            (model.start[queue.column[place]] > 0) & (haul.reclaim[block] == when) & (haul.onward[block] == onward)
        )
        leaving = Sendings(model.add_columns(is_planned, True), block, when, onward)
        self._pass(leaving, name, False)
        rows = model.add_rows(len(queue.block), -np.inf, 0.0)
        model.put(rows[place], leaving.column, 1.0)
        model.put(rows, queue.column, -1.0)
        for period in self.periods:  # the front has passed a place: so its block has left, and all before it have
            count, gone = int(np.sum(queue.period + node.pile.lag <= period)), when <= period
            passed = model.add_columns(np.zeros(count), False)
            rows = model.add_rows(max(count - 1, 0), 0.0, np.inf)
            model.put(rows, passed[:-1], 1.0)
            model.put(rows, passed[1:], -1.0)
            rows = model.add_rows(count, -np.inf, 0.0)
            model.put(rows[place[gone]], leaving.column[gone], 1.0)
            model.put(rows, passed, -1.0)
            rows = model.add_rows(count, -np.inf, 1.0)
            model.put(rows, queue.column[:count], 1.0)
            model.put(rows[place[gone]], leaving.column[gone], -1.0)
            model.put(rows, passed, 1.0)
        return leaving

    def _load(self) -> None:
        """Equations 16 to 18 and 22: the trains that call at a stop take all that is sent from there to the port."""
        transport, railway = self.flowsheet.transport, self.railway
        for name, to in self.flowsheet.shipments:
            assert transport and railway
            for row, period in zip(railway.carried[:, transport.loading[name].stop], self.periods, strict=True):
                for sendings, _ in self._passing[(name, "sent", to), period]:
                    mass = self.problem.amounts[sendings.block, 0, self.flowsheet.mass]
                    self.model.put(row, sendings.column, -mass / railway.unit)

    def _account(self) -> None:
        """The cash of equation 7, and the targets: equations 10 to 12 and 26 to 29."""
        problem, flowsheet, model, every = self.problem, self.flowsheet, self.model, flow_variables(self.flowsheet)
        nothing = np.zeros((len(every), flowsheet.periods, len(flowsheet.attributes)))
        linear = linearise(flowsheet, nothing, nothing + unit_flows(problem.amounts[:, 0], flowsheet.periods))
        amounts = problem.amounts[np.arange(problem.block_count)[:, None], problem.scenarios[problem.mine_of]]
        # Grades as departures from their means, or a band would be a small difference between two large sums.
        totals_by_attribute = amounts.sum(axis=(0, 1))
        grade = totals_by_attribute / (totals_by_attribute[flowsheet.mass] or np.inf)
        grade[flowsheet.mass] = 0.0
        amounts -= amounts[:, :, [flowsheet.mass]] * grade
        linear.slope[:, :, flowsheet.mass] += np.einsum("mtar,a->mtr", linear.slope, grade)
        unit = np.abs(amounts).mean(axis=(0, 1)) + ~amounts.any(axis=(0, 1))  # so that a block is about 1
        mean, scenarios = amounts.mean(axis=1), np.where(np.ptp(amounts, axis=1).any(axis=0), amounts.shape[1], 1)
        is_even = amounts[:, :, flowsheet.mass].min() == amounts[:, :, flowsheet.mass].max() > 0
        model.gain(model.add_columns(np.ones(1), False, 1.0), linear.constant[list(self.periods), 0].sum())
        for period in self.periods:
            slope, totals = linear.slope[:, period], {}
            for number, variable in enumerate(every):
                passing = self._passing.get((variable, period), [])
                for sendings, sign in passing:
                    model.gain(sendings.column, sign * mean[sendings.block] @ slope[number, :, 0])
                for attribute in np.flatnonzero(slope[number, :, 1:].any(axis=1)):
                    count = scenarios[attribute]
                    totals[number, attribute] = model.add_columns(np.zeros(count), False, -np.inf, np.inf)
                    rows = model.add_rows(count, 0.0, 0.0)
                    model.put(rows, totals[number, attribute], -1.0)
                    for sendings, sign in passing:
                        own = amounts[sendings.block, :count, attribute] / unit[attribute]
                        model.put(rows, sendings.column[:, None], sign * own)
            for row, penalty in enumerate(linear.penalty[period], 1):
                read = {key: slope[(*key, row)] * unit[key[1]] for key in totals if slope[(*key, row)]}
                count, size = (
                    max((len(totals[key]) for key in read), default=1),
                    max(map(abs, read.values()), default=1.0),
                )
                rows = model.add_rows(count, -np.inf, -linear.constant[period, row] / size if penalty else np.inf)
                for key, factor in read.items():
                    model.put(rows, totals[key], factor / size)
                if 0 < penalty < np.inf:
                    deviation = model.add_columns(np.zeros(count), False, 0.0, np.inf)
                    model.put(rows, deviation, -1.0)
                    model.gain(deviation, -penalty * size / count)
                    if is_even and [attribute for _, attribute in read] == [flowsheet.mass]:
                        # It counts whole blocks, so the corner at a limit between two counts can be cut off.
                        ((key, factor),), limit = read.items(), -linear.constant[period, row] / size
                        share = np.ceil(limit) - limit
                        cut = model.add_rows(count, -np.inf, share * np.floor(limit))
                        model.put(cut, totals[key], share * factor / size)
                        model.put(cut, deviation, -1.0)


def _pairs(arcs: Arcs) -> tuple[Array, Array]:
    """Each arc's two ends, for arcs whose lists follow one another."""
    start = np.repeat(np.arange(len(arcs.first)), arcs.last - arcs.first)
    return start, start + arcs.step
