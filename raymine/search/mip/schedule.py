"""The production schedule as a stochastic mixed-integer programme, for a whole plan or for a window of it.

It has a row for each target, period and scenario. With trains and piles of whole blocks it is the programme of
LaRoche-Boisvert (2020), equations 7 to 39.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from raymine.jit import Array
from raymine.model.plan import Plan, replace_closed_destinations
from raymine.search.budget import Budget
from raymine.search.linear.coefficients import RouteCoefficients
from raymine.search.linear.highs import Model
from raymine.search.linear.rail_rows import RailRows
from raymine.search.local.context import SearchContext
from raymine.search.mip.pile_rows import Sendings, add_pile_queue
from raymine.search.mip.smoothing_rows import add_smoothing
from raymine.search.mip.window import BY_POLICY, UnitLots, Window, list_open_arcs, make_unit_lots
from raymine.valuation.block_piles import on_pile

ZERO, ONE = range(2)  # the first two columns, which are fixed at 0 and at 1


class ScheduleProgramme:
    """Builds the programme as `model`, and turns its solutions into plans.

    Each unit of the window has a binary column for each period, which says whether it is mined by that period's end. A
    lot that has a choice also has a column for each destination. Everything outside the window is as in the plan, which
    is also the solution that HiGHS starts from.

    `dug` has the columns that send the rerouted blocks from the mines, `reclaimed` those that take blocks off each pile
    with `reclaim: block`, and `rail` those of the trains. Each block that can reach such a pile in the window's periods
    must be a unit of its own, and rerouted.
    """

    def __init__(
        self,
        context: SearchContext,
        plan: Plan,
        window: Window,
        *,
        coefficients: RouteCoefficients | None = None,
        scenarios: Array | None = None,
    ) -> None:
        """`scenarios` are scenario numbers, by default those that count in the search's objective.

        `coefficients` are by default the problem's exact ones.
        """
        problem, flowsheet, ledgers = context.problem, context.problem.flowsheet, context.evaluator.ledgers
        self.problem, self.plan, self.window, self.model = problem, plan, window, Model()
        self.coefficients, self._choices = coefficients or context.linearity.coefficients, context.space.choices
        self._periods = window.periods or range(problem.periods)
        self._scenarios = problem.scenarios[:, context.evaluator.sample.counted if scenarios is None else scenarios]
        self._piles = [flowsheet.node_number[name] for name in flowsheet.block_piles]
        self._period = np.full(len(window.first), problem.periods)  # [unit], in the plan
        self._period[window.unit] = plan.period
        # Entries (row, column, value) of a table that has a row for each period, scenario and row of the coefficients.
        self._usage: list[tuple[Array, Array, Array]] = []
        self._dug = [Sendings(*np.zeros((4, 0), np.int64))]
        self._policy_columns: list[tuple[Array, int, Array, Array]] = []  # columns, a period, groups and nodes
        for level in (0.0, 1.0):
            self.model.add_columns(np.array([level]), False, level, level)

        self._add_schedule()
        lots = make_unit_lots(ledgers, plan, window, self._scenarios)
        for period in range(self._periods.stop):
            self._add_flows(lots, period)
        self.dug = Sendings(*map(np.concatenate, zip(*self._dug, strict=True)))
        self.reclaimed = [self._add_pile(number, name) for number, name in enumerate(flowsheet.block_piles)]
        self.rail = RailRows(self.model, flowsheet, plan.trips, self._periods) if flowsheet.transport else None
        for period in self._periods if problem.has_shape_rules else ():
            add_smoothing(
                self.model, problem, ledgers.shapes, period, *self._by_end[window.unit, period : period + 2].T
            )
        self._add_accounts()

    def plan_of(self, levels: Array) -> Plan:
        """The plan for some [column] levels. Nothing is mined, reclaimed or carried after the window's periods."""
        chosen, plan, never = levels > 0.5, self.plan, self.problem.periods
        mined = chosen[self._by_end[:, 1:]]
        period = np.where(mined[:, -1], mined.argmax(axis=1), never).astype(np.int16)[self.window.unit]
        destination, policy, dug = plan.destination.copy(), plan.policy.copy(), self.dug.where(chosen[self.dug.column])
        destination[dug.block] = dug.node
        for columns, when, groups, nodes in self._policy_columns:
            policy[when, groups[chosen[columns]]] = nodes[chosen[columns]]
        first, onward, trips = self._periods.start, plan.onward.copy(), plan.trips.copy()
        reclaim = np.where(plan.reclaim < first, plan.reclaim, np.int16(never))
        for leaving in (each.where(chosen[each.column]) for each in self.reclaimed):
            reclaim[leaving.block], onward[leaving.block] = leaving.period, leaving.node
        if self.rail:
            trips[first:] = 0
            trips[first : self._periods.stop] = np.rint(levels[self.rail.trips])
        found = replace(plan, period=period, destination=destination, policy=policy)
        return replace_closed_destinations(self.problem, replace(found, reclaim=reclaim, onward=onward, trips=trips))

    def complete_levels(self, levels: Array, budget: Budget) -> Array | None:
        """The best [column] levels that make the same decisions as `levels`, or None if none are found.

        A solution that is not optimal may overstate its deviations from targets, and so understate its objective.
        """
        parts = [self._by_end[self._by_end > ONE], *(each.column for each in (self.dug, *self.reclaimed))]
        parts += [columns for columns, *_ in self._policy_columns] + ([self.rail.trips.ravel()] if self.rail else [])
        columns = np.concatenate(parts)
        return self.model.narrowed(columns, np.rint(levels[columns])).solve(budget, None).levels

    def _add_at_most_rows(self, less: Array, more: Array) -> None:
        """Keep each column of `less` at or below its partner in `more`."""
        rows = self.model.add_rows(len(less), -np.inf, 0.0)
        self.model.put(rows, less, 1.0)
        self.model.put(rows, more, -1.0)

    def _add_schedule(self) -> None:
        """Add the columns for being mined by a period's end, and rows so that a unit stays mined and slopes hold."""
        window, periods = self.window, np.arange(-1, self._periods.stop)
        by_end = self._by_end = np.where(periods < window.first[:, None], ZERO, ONE)  # [unit, 1 + period]
        is_free = (periods >= window.first[:, None]) & (periods < window.last[:, None])
        by_end[is_free] = self.model.add_columns((periods >= self._period[:, None])[is_free], True)
        both = is_free[:, :-1] & is_free[:, 1:]
        self._add_at_most_rows(by_end[:, :-1][both], by_end[:, 1:][both])
        pairs = np.unique(list_open_arcs(self.problem.arcs, window.unit, window.first, window.last))
        lower, upper = (by_end[units] for units in np.divmod(pairs, len(by_end)))
        matters = (lower != ZERO) & (upper != ONE)
        self._add_at_most_rows(lower[matters], upper[matters])

    def _add_flows(self, every: UnitLots, period: int) -> None:
        """Send the lots that may be mined in a period to their destinations, with columns for those that may choose."""
        choices, model = self._choices, self.model
        now, before = self._by_end[every.unit, period + 1], self._by_end[every.unit, period]
        lots = UnitLots(*(part[now != before] for part in every))
        now, before = now[now != before], before[now != before]
        material = choices.material_of[lots.group]
        options = choices.nodes[period, material]
        is_option = np.arange(options.shape[1]) < choices.node_count[period, material][:, None]
        node = np.where(lots.node == BY_POLICY, self.plan.policy[period, lots.group], lots.node)
        node = np.where((is_option & (options == node[:, None])).any(axis=1), node, options[:, 0])
        has_choice = (is_option.sum(axis=1) > 1) | np.isin(options[:, 0], self._piles)  # a queue needs its own columns
        has_choice &= (lots.block >= 0) | (self.window.policy & np.isin(lots.group, choices.clusters))

        is_fixed = ~has_choice
        for columns, sign in ((now, 1.0), (before, -1.0)):
            self._note_usage(
                columns[is_fixed], sign * lots.amounts[is_fixed], material[is_fixed], node[is_fixed], period
            )
        lot, option = np.nonzero(is_option & has_choice[:, None])
        to, is_own = options[lot, option], lots.block[lot] >= 0
        columns = model.add_columns((to == node[lot]) & (self._period[lots.unit[lot]] == period), is_own)
        self._note_usage(columns, lots.amounts[lot], material[lot], to, period)
        rows = model.add_rows(int(has_choice.sum()), 0.0, 0.0)  # what is mined goes somewhere
        model.put(rows[np.cumsum(has_choice)[lot] - 1], columns, 1.0)
        model.put(rows, now[has_choice], -1.0)
        model.put(rows, before[has_choice], 1.0)
        self._dug.append(Sendings(columns, lots.block[lot], 0 * to + period, to).where(is_own))
        if not is_own.all():
            self._add_policy(columns[~is_own], period, lots.group[lot[~is_own]], to[~is_own])

    def _add_policy(self, flows: Array, period: int, group: Array, node: Array) -> None:
        """Let each group choose one node in a period. Each column of `flows` is open only if its `node` is chosen."""
        pairs, pair = np.unique(np.column_stack([group, node]), axis=0, return_inverse=True)
        groups, nodes = pairs.T
        columns = self.model.add_columns(self.plan.policy[period, groups] == nodes, True)
        self._add_at_most_rows(flows, columns[pair.ravel()])
        distinct, index = np.unique(groups, return_inverse=True)
        self.model.put(self.model.add_rows(len(distinct), 1.0, 1.0)[index], columns, 1.0)
        self._policy_columns.append((columns, period, groups, nodes))

    def _note_usage(self, columns: Array, amounts: Array, source: Array, node: Array, period: int) -> None:
        """Note what some columns earn and use. Each sends [scenario, attribute] amounts from a source to a node."""
        rate = self.coefficients.rate[:, :, period]
        for later in np.flatnonzero(rate.any(axis=(0, 1, 3, 4))):
            used = (amounts @ rate[source, node, later]).reshape(
                len(columns), self._scenarios.shape[1] * rate.shape[-1]
            )
            entry, row = np.nonzero(used)
            self._usage.append(((period + later) * used.shape[1] + row, columns[entry], used[entry, row]))

    def _add_pile(self, number: int, name: str) -> Sendings:
        """Add the queue of a pile of whole blocks, and what its blocks earn and use when they are reclaimed."""
        problem, plan, source = self.problem, self.plan, len(self.problem.flowsheet.materials) + number
        leaving = add_pile_queue(self.model, problem, plan, name, self.dug, self._periods)
        left = np.flatnonzero(on_pile(problem, plan, name) & (plan.reclaim < self._periods.start))
        for sendings in (leaving, Sendings(np.full(len(left), ONE), left, plan.reclaim[left], plan.onward[left])):
            for period in np.unique(sendings.period).tolist():
                columns, blocks, _, nodes = sendings.where(sendings.period == period)
                amounts = problem.amounts[blocks[:, None], self._scenarios[problem.mine_of[blocks]]]
                self._note_usage(columns, amounts, np.full(len(blocks), source), nodes, period)
        return leaving

    def _add_accounts(self) -> None:
        """Gather what all columns earn and use into the objective, the targets' rows and the trains' loads."""
        model, coefficients, count, periods = self.model, self.coefficients, self._scenarios.shape[1], self._periods
        constant = np.repeat(coefficients.constant[:, None], count, axis=1)
        parts = [*self._usage, (np.arange(constant.size), np.full(constant.size, ONE), constant.ravel())]
        rows, columns, values = (np.concatenate(part) for part in zip(*parts, strict=True))
        table = sparse.csr_array((values * (columns != ZERO), (rows, columns)), shape=(constant.size, model.size))
        table.eliminate_zeros()
        number = np.arange(constant.size).reshape(constant.shape)  # [period, scenario, row]: its row in the table
        earning = slice(periods.start, None if self.window.counts_later_cash else periods.stop)
        model.gain(np.arange(model.size), table[number[earning, :, 0].ravel()].sum(axis=0) / count)
        if self.rail:  # equations 16 to 18 and 22: the trains that call at a stop take all that waits there
            loads = table[number[periods.start : periods.stop, 0, -self.rail.carried.shape[1] :].ravel()].tocoo()
            model.put(self.rail.carried.ravel()[loads.row], loads.col, -loads.data / self.rail.unit)

        start = model.start
        for period, term in np.argwhere(coefficients.penalty[: periods.stop] > 0):
            alike: dict[bytes, list[slice]] = {}  # many limits are the same in every scenario
            for row in number[period, :, 1 + term] if period in periods else ():
                part = slice(*table.indptr[row : row + 2])
                alike.setdefault(table.indices[part].tobytes() + table.data[part].tobytes(), []).append(part)
            for same in alike.values():
                penalty = coefficients.penalty[period, term] * len(same) / count
                _add_limit(model, table.indices[same[0]], table.data[same[0]], penalty, start)


def _add_limit(model: Model, columns: Array, values: Array, penalty: float, start: Array) -> None:
    """Add a row for a limit whose excess is the sum of the columns times their values.

    A soft limit also gets a column for its deviation, which costs `penalty`. `start` has all columns' starting levels.
    """
    varying, constant = values[columns != ONE], values[columns == ONE].sum()
    size = np.abs(varying).max(initial=0.0)
    if constant + varying.clip(min=0).sum() < 0 or (not size and np.isinf(penalty)):
        return  # nothing here can break it, or change it
    row, size = model.add_rows(1, -np.inf, 0.0), size or 1.0
    model.put(row, columns, values / size)
    if np.isinf(penalty):
        return
    deviation = model.add_columns(np.array([max(values @ start[columns] / size, 0)]), False, most=np.inf)
    model.put(row, deviation, -1.0)
    model.gain(deviation, np.array([-penalty * size]))
    limit = -constant / size
    if (np.abs(varying) == size).all() and (share := np.ceil(limit) - limit) > 1e-6:
        # The row counts whole blocks of one size, and its limit lies between two counts. A mixed-integer rounding cut
        # removes the fractional solutions between those counts that pay too little.
        cut = model.add_rows(1, -np.inf, share * np.floor(limit))
        model.put(cut, columns[columns != ONE], share * varying / size)
        model.put(cut, deviation, -1.0)
