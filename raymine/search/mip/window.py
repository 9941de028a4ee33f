"""The neighbourhood of a plan that an integer programme searches: a window of decisions, with all others fixed.

Blocks are aggregated to keep the programme small. A unit is a set of blocks that share one period, and a lot is the
part of a unit that goes to one destination together.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raymine.jit import Array, kernel
from raymine.model.plan import Plan
from raymine.pit.arcs import Arcs
from raymine.valuation.ledger_factory import LedgerFactory

BY_POLICY = -1  # as a lot's node: the policy decides where it goes


@dataclass(frozen=True, kw_only=True)
class Window:
    """The decisions that may change. The blocks of a unit share a period, both in the plan and in any solution."""

    unit: Array  # [block]: the number of its unit
    first: Array  # [unit]: its earliest period
    last: Array  # [unit]: its latest; the number of periods lets it stay unmined
    rerouted: Array  # the blocks whose own destination is decided again
    policy: bool = False  # whether the clusters' destinations are decided again
    periods: range | None = None  # only these have limits and cash, and nothing is mined later; by default, all
    counts_later_cash: bool = False  # whether cash counts that their blocks earn only in later periods


def make_window(
    plan: Plan, blocks: Array, first: Array, last: Array, rerouted: Array, unit: Array | None = None
) -> Window:
    """A window in which only `blocks` may change their periods, and only the `rerouted` blocks their destinations.

    `unit` gives each of `blocks` its unit, counted from 0. By default each block is a unit of its own. `first` and
    `last` [unit] are the earliest and the latest period allowed. All other blocks form one fixed unit for each period.
    """
    fixed, every = np.arange(len(plan.policy) + 1), plan.period.astype(np.int64)
    every[blocks] = len(fixed) + (np.arange(len(blocks)) if unit is None else unit)
    return Window(unit=every, first=np.append(fixed, first), last=np.append(fixed, last), rerouted=rerouted)


class UnitLots(NamedTuple):
    """The lots of a window. Each is the rock of one unit and one group (a cluster or material) with one destination."""

    unit: Array  # [lot]
    group: Array  # [lot]
    node: Array  # [lot]: its own destination in the plan, or BY_POLICY
    block: Array  # [lot]: its one block if that is rerouted, and else -1
    amounts: Array  # [lot, scenario, attribute]


def make_unit_lots(ledgers: LedgerFactory, plan: Plan, window: Window, scenarios: Array) -> UnitLots:
    """The lots of all units that may be mined, with their amounts in some scenarios.

    `scenarios` [source, scenario] are columns of `Problem.scenarios`.
    """
    problem, nodes = ledgers.problem, len(ledgers.problem.flowsheet.nodes) + 1
    tag = np.where(problem.by_block, plan.destination + 1, 0).astype(np.int64)
    tag[window.rerouted] = 1 + nodes + window.rerouted
    searched = np.array([mine.searched for mine in problem.mines])[problem.mine_of]
    may_be_mined = window.first[window.unit] < problem.periods
    takes_part = may_be_mined[:, None] & (np.arange(searched.max()) < searched[:, None])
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
    """The precedences between units that their ranges of periods could break, each as `lower * units + upper`.

    `unit`, `first` and `last` are those of a `Window`. A pair occurs once for each arc between its blocks.
    """
    pairs = [0][:0]  # an empty list whose type numba can infer
    for block in range(len(unit)):
        lower = unit[block]
        for arc in range(arcs.first[block], arcs.last[block]):
            upper = unit[block + arcs.step[arc]]
            if upper != lower and first[lower] < last[upper]:
                pairs.append(lower * len(first) + upper)
    return np.array(pairs)
