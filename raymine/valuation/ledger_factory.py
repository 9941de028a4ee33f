"""Builds ledgers (see `ledger`) for the plans of one problem, and reads shares, excesses and loads back from them."""

from collections.abc import Hashable, Mapping
from copy import copy
from dataclasses import replace

import numpy as np

from raymine.jit import Array
from raymine.model.clusters import Clusters, assign_groups, group_materials
from raymine.model.flowsheet import Flowsheet
from raymine.model.plan import Plan
from raymine.model.problem import Problem
from raymine.valuation import ledger as fields
from raymine.valuation.block_piles import sum_reclaims
from raymine.valuation.compiled import compile_flowsheet
from raymine.valuation.fifo import Packed, make_queues, pack
from raymine.valuation.figures import Observer, Valuation, make_mine_flows, queue_openings
from raymine.valuation.floors import make_floors
from raymine.valuation.ledger import Ledger, Sizes, group_totals, value_all
from raymine.valuation.rail import RailAccounts
from raymine.valuation.room import find_breaches
from raymine.valuation.routing import find_variants, make_routing, sum_deliveries
from raymine.valuation.shapes import make_shapes, shape_counts
from raymine.valuation.tail import TOTAL, WEIGHT, make_lane_table
from raymine.valuation.whole_blocks import find_unusable_rooms


class LedgerFactory:
    """Opens ledgers with a given number of lanes, for plans that have the same clusters.

    Only the ledger that was opened last may be used, since they all keep their first-in-first-out queues at one
    address. A factory never changes: the `with_` methods return another, which shares whatever it can.
    """

    def __init__(self, problem: Problem, clusters: dict[int, Clusters], lanes: int) -> None:
        self.problem, self.clusters = problem, clusters
        self.group = assign_groups(problem, clusters)  # [block, realisation]
        self.material_of = group_materials(problem, clusters)  # [group]
        self.shapes, self.floors = make_shapes(problem), make_floors(problem)
        self._unusable = find_unusable_rooms(problem)
        self._packed = np.zeros(256, np.int64)
        self._compile_flowsheet(lanes)

    def under(self, strategy: Array) -> "LedgerFactory":
        """The factory for plans with that strategy. Its compiled flowsheet differs only in its numbers."""
        if (problem := self.problem.under(strategy)) is self.problem:
            return self
        other = copy(self)
        other.problem, other._unusable = problem, find_unusable_rooms(problem)
        other._compile_flowsheet(self.lanes)
        return other

    def with_clusters(self, clusters: dict[int, Clusters]) -> "LedgerFactory":
        """The factory for plans with these cluster centres, by material, which must be as many as before."""
        if all(np.array_equal(own.centres, self.clusters[number].centres) for number, own in clusters.items()):
            return self
        other = copy(self)
        other.clusters, other.group = clusters, assign_groups(self.problem, clusters)
        return other

    def with_lanes(self, lanes: int) -> "LedgerFactory":
        """The factory for ledgers with so many lanes. A new number of lanes compiles the flowsheet again."""
        return self if lanes == self.lanes else self.with_flowsheet(self.problem.flowsheet, lanes)

    def with_flowsheet(self, flowsheet: Flowsheet, lanes: int) -> "LedgerFactory":
        """The factory for another flowsheet with the same mines, materials and nodes."""
        other = copy(self)
        if flowsheet is not self.problem.flowsheet:
            other.problem = replace(self.problem, flowsheet=flowsheet)
        other._packed = np.zeros(256, np.int64)
        other._compile_flowsheet(lanes)
        return other

    def valuation(self, plan: Plan, scenarios: Array, shares: Array, observe: Observer | None = None) -> Valuation:
        """The plan's full `Valuation`, which needs no ledger and so takes any number of scenarios."""
        group, shapes, floors = self.group, self.shapes, self.floors
        return Valuation(
            self.problem, plan, scenarios, shares, group=group, shapes=shapes, floors=floors, observe=observe
        )

    def _compile_flowsheet(self, lanes: int) -> None:
        self.lanes, self.compiled = lanes, compile_flowsheet(self.problem.flowsheet, lanes, self._unusable)
        flowsheet, inputs, spare = self.problem.flowsheet, self.compiled.inputs, len(self.compiled.inputs)
        targets, attributes = [*flowsheet.nodes, None, ""], range(len(flowsheet.attributes))
        rows = np.array(
            [
                [
                    [inputs.get(("mined", mine, to, attribute), spare + (to == "")) for to in targets]
                    for attribute in attributes
                ]
                for mine in flowsheet.mines
            ]
        )
        is_read = (rows < spare).any(axis=2)
        self._read = np.sort(np.where(is_read, attributes, -1))[:, ::-1].copy()
        self._starts = rows * self.compiled.width

    def open(
        self,
        plan: Plan,
        scenarios: Array,
        shares: Array,
        chances: Array | None = None,
        tail_chances: Array | None = None,
        paths: Mapping[str, Array] | None = None,
    ) -> Ledger:
        """A ledger of the plan.

        `scenarios` has a column of the problem's scenarios for each lane, and `shares` is [share, period, lane].
        `chances` [lane] are the probabilities that the lanes stand for in the mean, which are equal by default.
        `tail_chances` are those for the CVaR, if they differ. `paths` has [period, lane] values to use in place of
        some uncertain parameters' own.
        """
        if (other := self.under(plan.strategy)) is not self:
            return other.open(plan, scenarios, shares, chances, tail_chances, paths)
        problem, flowsheet, compiled = self.problem, self.problem.flowsheet, self.compiled
        periods, limits = flowsheet.periods, len(compiled.hard)
        routing = make_routing(problem, plan, scenarios, self.group)
        queues = make_queues(problem, plan, routing, scenarios, queue_openings(flowsheet, tracers=False))
        if flowsheet.fifo_piles:
            pack(Packed(queues, routing), self._packed.ctypes.data)

        feed = np.zeros((periods, 2, len(compiled.inputs) + 2, compiled.width))
        lanes = feed[:, 0, :, : self.lanes].swapaxes(0, 1)  # [row, period, lane]
        lanes[: flowsheet.share_count] = shares
        chances = np.full(self.lanes, 1 / self.lanes) if chances is None else chances
        lanes[compiled.inputs["weight",]] = chances
        rows: dict[Hashable, Array] = {}
        for name, numbers in zip(flowsheet.uncertain, scenarios[len(flowsheet.mines) :], strict=True):
            rows["path", name] = (paths or {}).get(name, flowsheet.parameters[name][:, numbers])
            if ("path", name) in compiled.inputs:  # the lanes that only pad a row must not have a price of 0
                feed[:, 0, compiled.inputs["path", name]] = rows["path", name][:, :1]
        totals = sum_deliveries(routing, self.material_of, len(flowsheet.materials), len(flowsheet.nodes))
        variants = find_variants(routing, scenarios, slice(None))
        rows |= {
            ("mined", mine, to, attribute): amount
            for mine, flows in make_mine_flows(flowsheet, totals, variants, tracers=False).items()
            for to, lot in {"": flows.own, **flows.sent}.items()
            for attribute, amount in enumerate(lot)
        }
        for (pile, to), lots in sum_reclaims(problem, plan, routing, self.material_of, scenarios, False).items():
            rows |= {("reclaimed", pile, to, attribute): amount for attribute, amount in enumerate(lots)}
        for key, values in rows.items():
            if key in compiled.inputs:
                lanes[compiled.inputs[key]] = values

        packed = self._packed.ctypes.data if flowsheet.fifo_piles else 0
        totals_at = len(compiled.opening) - 1 - limits - compiled.stops
        carried, risk = totals_at - (1 + limits) * compiled.width, flowsheet.aversion
        places = totals_at, len(compiled.inputs) * compiled.width
        sizes = Sizes(compiled.function.address, packed, periods, self.lanes, compiled.width, *places, int(bool(risk)))
        feed, out = (
            _copy_aligned(feed.reshape(2 * periods, -1)),
            _copy_aligned(np.tile(compiled.opening, (2 * periods + 2, 1))),
        )
        value_all(sizes, feed, out, compiled.numbers)
        queues.saved[:] = queues.lots
        cost = (shape_counts(self.shapes, routing.period, routing.mine_of) * self.shapes.cost).sum()
        counts = np.zeros(9, np.int64)
        counts[fields.WITHOUT_ROOM] = len(find_breaches(self.floors, routing.period))
        counts[[fields.FIRST, fields.LAST]] = periods, -1
        counts[fields.BROKEN] = np.count_nonzero(out[2::2, totals_at + 1 : totals_at + 1 + limits] > 0)
        if flowsheet.transport:
            rail, loads = RailAccounts(flowsheet.transport, plan.trips), out[2::2, totals_at + 1 + limits :]
            cost += rail.discounted_cost(flowsheet)
            counts[fields.BROKEN_ELSEWHERE] = rail.count_broken_periods(loads[:, : compiled.stops])
        value, by_lane = out[2::2, totals_at].sum(), out[2::2, : self.lanes].sum(axis=0)
        if risk:
            in_tail = risk.weight / risk.tail * (chances if tail_chances is None else tail_chances)
            by_lane = make_lane_table((1 - risk.weight) * chances, in_tail, by_lane)
            value = by_lane[WEIGHT] @ by_lane[TOTAL]
        else:
            by_lane = make_lane_table(chances, None, by_lane)
        prices = np.zeros((periods, limits, 4))
        prices[:, :, fields.STIFFNESS] = 1e-100
        prices[:, :, fields.IS_CEILING] = [term.is_ceiling for term in compiled.hard]
        return Ledger(
            sizes,
            routing,
            queues.realisation,
            self._read,
            self._starts,
            np.zeros(self.lanes, np.int64),
            group_totals(routing) if plan.clusters else np.zeros((0, 0, 0, 0)),
            feed,
            out,
            compiled.numbers.copy(),
            np.zeros((periods + 1, 4), np.int64),
            prices,
            np.empty((problem.block_count, 3), np.int32),
            np.empty((routing.policy.size + 2, 3), np.int32),
            counts,
            np.array([value - cost, 0.0, 0.0]),
            by_lane,
            self.shapes,
            queues,
            np.zeros((periods if carried and compiled.stocks_are_free else 0, carried)),
        )

    def share_rows(self, ledger: Ledger) -> Array:
        """[period, rows of lanes]: the part of the feed that holds the shares, an open trial's included."""
        side = ledger.marks[:-1, fields.FEED_SIDE] ^ ledger.marks[:-1, fields.TOUCHED]
        length = self.problem.flowsheet.share_count * self.compiled.width
        return np.ascontiguousarray(ledger.feed[2 * np.arange(len(side)) + side, :length])

    def lane_shares(self, rows: Array) -> Array:
        """[share, period, lane]: the shares in rows that `share_rows` has returned."""
        shares = rows.reshape(len(rows), self.problem.flowsheet.share_count, self.compiled.width)
        return shares[:, :, : self.lanes].swapaxes(0, 1).copy()


def _copy_aligned(table: Array) -> Array:
    """A copy whose rows start on cache lines, if they are long enough for vector instructions to care."""
    rows, length = table.shape
    padded = length if length < 16 else -(-length // 8) * 8
    memory = np.zeros(rows * padded + 8)
    start = -memory.ctypes.data // 8 % 8
    copy = memory[start : start + rows * padded].reshape(rows, padded)
    copy[:, :length] = table
    return copy


def _read_totals(ledger: Ledger) -> Array:
    """[period, entry]: the current plan's value, then the worst excess of each hard limit and load at each stop."""
    rows = 2 * np.arange(1, ledger.sizes.periods + 1) + ledger.marks[1:, fields.OUT_SIDE]
    return ledger.out[rows, ledger.sizes.totals_at :]


def read_excesses(ledger: Ledger) -> Array:
    """[period, hard limit]: the worst excess over the lanes, positive where the limit is broken."""
    return _read_totals(ledger)[:, 1 : 1 + ledger.prices.shape[1]]


def read_stop_loads(ledger: Ledger, stops: int) -> Array:
    """[period, stop]: the most that waits for trains in any lane."""
    return np.ascontiguousarray(_read_totals(ledger)[:, 1 + ledger.prices.shape[1] :][:, :stops])
