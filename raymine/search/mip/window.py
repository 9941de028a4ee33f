"""The part of a plan that an integer programme may change, and its blocks pooled into lots."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raymine.jit import Array, kernel
from raymine.model.plan import Plan
from raymine.pit.arcs import Arcs
from raymine.valuation.ledger_factory import LedgerFactory

BY_POLICY = -1  # as a lot's node


@dataclass(frozen=True, kw_only=True)
class Window:
    """What may change. The blocks of a unit share a period, in the plan and in any solution."""

    unit: Array  # [block]
    first: Array  # [unit]: its earliest period
    last: Array  # [unit]: its latest; the number of periods lets it stay unmined
    rerouted: Array  # the blocks whose own destination is decided again
    policy: bool = False  # whether that of the clusters is
    periods: range | None = None  # only these have limits and cash, and nothing is mined later; by default, all
    counts_later_cash: bool = False  # whether what they mine also counts with its cash in later periods


def make_window(
    plan: Plan, blocks: Array, first: Array, last: Array, rerouted: Array, unit: Array | None = None
) -> Window:
    """All but some blocks keep their periods. `first` and `last` are by unit, and by default each block is one."""
    fixed, every = np.arange(len(plan.policy) + 1), plan.period.astype(np.int64)
    every[blocks] = len(fixed) + (np.arange(len(blocks)) if unit is None else unit)
    return Window(unit=every, first=np.append(fixed, first), last=np.append(fixed, last), rerouted=rerouted)


class UnitLots(NamedTuple):
    """What a unit has of one group and sends to one place."""

    unit: Array
    group: Array
    node: Array  # its own destination, or BY_POLICY
    block: Array  # if that is decided again; or else -1
    amounts: Array  # [lot, scenario, attribute]


def make_unit_lots(ledgers: LedgerFactory, plan: Plan, window: Window, scenarios: Array) -> UnitLots:
    """With their amounts in some [source, scenario] scenarios."""
    problem, nodes = ledgers.problem, len(ledgers.problem.flowsheet.nodes) + 1
    tag = np.where(problem.by_block, plan.destination + 1, 0).astype(np.int64)
    tag[window.rerouted] = 1 + nodes + window.rerouted
    searched = np.array([mine.searched for mine in problem.mines])[problem.mine_of]
    takes_part = (window.first[window.unit] < problem.periods)[:, None] & (
        np.arange(searched.max()) < searched[:, None]
    )
    block, realisation = np.nonzero(takes_part)
    group = ledgers.group[block, realisation]
    key = (window.unit[block] * len(ledgers.material_of) + group) * (1 + nodes + problem.block_count) + tag[block]
    _, one, lot = np.unique(key, return_index=True, return_inverse=True)
    totals = np.zeros((len(one), searched.max(), problem.amounts.shape[2]))
    np.add.at(totals, (lot, realisation), problem.amounts[block, realisation])
    block = block[one]
    return UnitLots(
        window.unit[block],
        group[one],
        np.where(problem.by_block[block], plan.destination[block], BY_POLICY),
        np.where(tag[block] > nodes, block, -1),
        totals[np.arange(len(one))[:, None], scenarios[problem.mine_of[block]]],
    )


@kernel
def list_open_arcs(arcs: Arcs, unit: Array, first: Array, last: Array) -> Array:
    """`lower * units + upper` for each arc between two units whose periods could break it."""
    pairs = [0][:0]
    for block in range(len(unit)):
        lower = unit[block]
        for arc in range(arcs.first[block], arcs.last[block]):
            upper = unit[block + arcs.step[arc]]
            if upper != lower and first[lower] < last[upper]:
                pairs.append(lower * len(first) + upper)
    return np.array(pairs)
