"""Part of a plan, or all of it, as an integer programme with a row per target, period and scenario."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from raymine.jit import Array, kernel
from raymine.model.plan import Plan
from raymine.pit.arcs import Arcs
from raymine.search.linear.coefficients import RouteCoefficients
from raymine.search.linear.highs import Model
from raymine.search.local.workspace import Workspace

ZERO, ONE = range(2)  # columns of fixed value
_BY_POLICY = -1


@dataclass(frozen=True, kw_only=True)
class Window:
    """What may change. The blocks of a unit share a period, in the plan and in any solution."""

    unit: Array  # [block]
    first: Array  # [unit]: its earliest period
    last: Array  # [unit]: its latest; the number of periods lets it stay unmined
    rerouted: Array  # the blocks whose own destination is decided again
    policy: bool = False  # whether that of the clusters is
    horizon: int | None = None  # periods from here on are left out, with their limits


def window_on(
    plan: Plan, blocks: Array, first: Array, last: Array, rerouted: Array, unit: Array | None = None
) -> Window:
    """All but some blocks keep their periods. `first` and `last` are by unit, and by default each block is one."""
    fixed, every = np.arange(len(plan.policy) + 1), plan.period.astype(np.int64)
    every[blocks] = len(fixed) + (np.arange(len(blocks)) if unit is None else unit)
    return Window(unit=every, first=np.append(fixed, first), last=np.append(fixed, last), rerouted=rerouted)


class _Lots(NamedTuple):
    """What a unit has of one group and sends to one place."""

    unit: Array
    group: Array
    node: Array  # its own destination, or _BY_POLICY
    block: Array  # if that is decided again; or else -1
    amounts: Array  # [lot, scenario, attribute]


class Programme:
    """A unit has a column per period, for being mined by its end. A lot with a choice has one per destination too."""

    def __init__(
        self, space: Workspace, coefficients: RouteCoefficients, plan: Plan, window: Window, numbers: Array
    ) -> None:
        self.space, self.coefficients, self.plan, self.window = space, coefficients, plan, window
        self.model, self._horizon = Model(), window.horizon or space.problem.periods
        for level in (0.0, 1.0):
            self.model.add_columns(np.array([level]), False, level, level)
        self._period = np.full(len(window.first), space.problem.periods)
        self._period[window.unit] = plan.period
        self._scenarios = len(numbers)
        self._usage: list[tuple[Array, Array, Array]] = []  # entries by period, scenario and row of the tariff
        self._sent: list[tuple[Array, Array, Array]] = []  # columns, blocks and nodes
        self._ruled: list[tuple[Array, int, Array, Array]] = []  # columns, a period, groups and nodes
        self._add_schedule()
        lots = _make_lots(space, plan, window, space.problem.scenarios[:, numbers])
        for period in range(self._horizon):
            self._add_flows(lots, period)
        self._add_targets()

    def plan_of(self, levels: Array) -> Plan:
        chosen, plan = levels > 0.5, self.plan
        mined = chosen[self._by_end[:, 1:]]
        period = np.where(mined[:, -1], mined.argmax(axis=1), self.space.problem.periods).astype(np.int16)
        destination, policy = plan.destination.copy(), plan.policy.copy()
        for columns, blocks, nodes in self._sent:
            destination[blocks[chosen[columns]]] = nodes[chosen[columns]]
        for columns, when, groups, nodes in self._ruled:
            policy[when, groups[chosen[columns]]] = nodes[chosen[columns]]
        found = replace(plan, period=period[self.window.unit], destination=destination, policy=policy)
        return self.space.with_open_destinations(found)

    def _no_more(self, less: Array, more: Array) -> None:
        rows = self.model.add_rows(len(less), -np.inf, 0.0)
        self.model.put(rows, less, 1.0)
        self.model.put(rows, more, -1.0)

    def _add_schedule(self) -> None:
        window, periods = self.window, np.arange(-1, self._horizon)
        by_end = self._by_end = np.where(periods < window.first[:, None], ZERO, ONE)  # [unit, 1 + period]
        is_free = (periods >= window.first[:, None]) & (periods < window.last[:, None])
        by_end[is_free] = self.model.add_columns((periods >= self._period[:, None])[is_free], True)
        both = is_free[:, :-1] & is_free[:, 1:]
        self._no_more(by_end[:, :-1][both], by_end[:, 1:][both])
        pairs = np.unique(_open_arcs(self.space.problem.arcs, window.unit, window.first, window.last))
        lower, upper = (by_end[units] for units in np.divmod(pairs, len(by_end)))
        matters = (lower != ZERO) & (upper != ONE)
        self._no_more(lower[matters], upper[matters])

    def _add_flows(self, every: _Lots, period: int) -> None:
        choices, model = self.space.choices, self.model
        now, before = self._by_end[every.unit, period + 1], self._by_end[every.unit, period]
        lots = _Lots(*(part[now != before] for part in every))
        now, before = now[now != before], before[now != before]
        material = choices.material_of[lots.group]
        options = choices.nodes[period, material]
        is_option = np.arange(options.shape[1]) < choices.node_count[period, material][:, None]
        node = np.where(lots.node == _BY_POLICY, self.plan.policy[period, lots.group], lots.node)
        node = np.where((is_option & (options == node[:, None])).any(axis=1), node, options[:, 0])
        has_choice = is_option.sum(axis=1) > 1
        has_choice &= (lots.block >= 0) | (self.window.policy & np.isin(lots.group, choices.clusters))

        bound = ~has_choice
        for columns, sign in ((now, 1.0), (before, -1.0)):
            self._use(columns[bound], sign * lots.amounts[bound], material[bound], node[bound], period)
        lot, option = np.nonzero(is_option & has_choice[:, None])
        to, is_own = options[lot, option], lots.block[lot] >= 0
        columns = model.add_columns((to == node[lot]) & (self._period[lots.unit[lot]] == period), is_own)
        self._use(columns, lots.amounts[lot], material[lot], to, period)
        rows = model.add_rows(int(has_choice.sum()), 0.0, 0.0)  # what is mined goes somewhere
        model.put(rows[np.cumsum(has_choice)[lot] - 1], columns, 1.0)
        model.put(rows, now[has_choice], -1.0)
        model.put(rows, before[has_choice], 1.0)
        self._sent.append((columns[is_own], lots.block[lot[is_own]], to[is_own]))
        if not is_own.all():
            self._add_policy(columns[~is_own], period, lots.group[lot[~is_own]], to[~is_own])

    def _add_policy(self, flows: Array, period: int, group: Array, node: Array) -> None:
        pairs, pair = np.unique(np.column_stack([group, node]), axis=0, return_inverse=True)
        groups, nodes = pairs.T
        columns = self.model.add_columns(self.plan.policy[period, groups] == nodes, True)
        self._no_more(flows, columns[pair.ravel()])
        distinct, index = np.unique(groups, return_inverse=True)
        self.model.put(self.model.add_rows(len(distinct), 1.0, 1.0)[index], columns, 1.0)
        self._ruled.append((columns, period, groups, nodes))

    def _use(self, columns: Array, amounts: Array, material: Array, node: Array, period: int) -> None:
        rate = self.coefficients.rate[:, :, period]
        for later in np.flatnonzero(rate.any(axis=(0, 1, 3, 4))):
            used = (amounts @ rate[material, node, later]).reshape(len(columns), self._scenarios * rate.shape[-1])
            entry, row = np.nonzero(used)
            self._usage.append(((period + later) * used.shape[1] + row, columns[entry], used[entry, row]))

    def _add_targets(self) -> None:
        model, coefficients, count = self.model, self.coefficients, self._scenarios
        constant = np.repeat(coefficients.constant[:, None], count, axis=1)
        parts = [*self._usage, (np.arange(constant.size), np.full(constant.size, ONE), constant.ravel())]
        rows, columns, values = (np.concatenate(part) for part in zip(*parts, strict=True))
        table = sparse.csr_array((values * (columns != ZERO), (rows, columns)), shape=(constant.size, model.size))
        table.eliminate_zeros()
        number = np.arange(constant.size).reshape(constant.shape)
        model.gain(np.arange(model.size), table[number[:, :, 0].ravel()].sum(axis=0) / count)

        start = model.start
        for period, term in np.argwhere(coefficients.penalty[: self._horizon] > 0):
            alike: dict[bytes, list[slice]] = {}  # many limits are the same in every scenario
            for row in number[period, :, 1 + term]:
                part = slice(*table.indptr[row : row + 2])
                alike.setdefault(table.indices[part].tobytes() + table.data[part].tobytes(), []).append(part)
            for same in alike.values():
                columns, values = table.indices[same[0]], table.data[same[0]]
                size = np.abs(values[columns != ONE]).max(initial=0.0)
                penalty = coefficients.penalty[period, term] * len(same) / count
                is_slack = values[columns == ONE].sum() + values[columns != ONE].clip(min=0).sum() < 0
                if is_slack or (not size and np.isinf(penalty)):  # nothing here can break it, or change it
                    continue
                row, size = model.add_rows(1, -np.inf, 0.0), size or 1.0
                model.put(row, columns, values / size)
                if np.isfinite(penalty):
                    beyond = model.add_columns(np.array([max(values @ start[columns] / size, 0)]), False, most=np.inf)
                    model.put(row, beyond, -1.0)
                    model.gain(beyond, np.array([-penalty * size]))


def _make_lots(space: Workspace, plan: Plan, window: Window, scenarios: Array) -> _Lots:
    problem, nodes = space.problem, len(space.problem.flowsheet.nodes) + 1
    tag = np.where(problem.by_block, plan.destination + 1, 0).astype(np.int64)
    tag[window.rerouted] = 1 + nodes + window.rerouted
    searched = np.array([mine.searched for mine in problem.mines])[problem.mine_of]
    takes_part = (window.first[window.unit] < problem.periods)[:, None] & (
        np.arange(searched.max()) < searched[:, None]
    )
    block, realisation = np.nonzero(takes_part)
    group = space.ledgers.group[block, realisation]
    key = (window.unit[block] * len(space.ledgers.material_of) + group) * (1 + nodes + problem.block_count) + tag[block]
    _, one, lot = np.unique(key, return_index=True, return_inverse=True)
    totals = np.zeros((len(one), searched.max(), problem.amounts.shape[2]))
    np.add.at(totals, (lot, realisation), problem.amounts[block, realisation])
    block = block[one]
    return _Lots(
        window.unit[block],
        group[one],
        np.where(problem.by_block[block], plan.destination[block], _BY_POLICY),
        np.where(tag[block] > nodes, block, -1),
        totals[np.arange(len(one))[:, None], scenarios[problem.mine_of[block]]],
    )


@kernel
def _open_arcs(arcs: Arcs, unit: Array, first: Array, last: Array) -> Array:
    """`lower * units + upper` for each arc between two units whose periods could break it."""
    pairs = [0][:0]
    for block in range(len(unit)):
        lower = unit[block]
        for arc in range(arcs.first[block], arcs.last[block]):
            upper = unit[block + arcs.step[arc]]
            if upper != lower and first[lower] < last[upper]:
                pairs.append(lower * len(first) + upper)
    return np.array(pairs)
