"""Compiled steps for the methods that choose their own moves: start a trial, price it, and keep or drop it.

These kernels are compiled once and then called, not inlined, so the methods that use them compile quickly.

A trial's *merit* is its gain in objective less the rise in what the hard limits cost. It is minus infinity if the trial
is not allowed or has no finite value.
"""

import numpy as np

from raymine.jit import Array, inline, lean, signed
from raymine.model.plan import Plan
from raymine.search.local.block_moves import MOST_BLOCKS, drag_cone, follow_blocks, new_buffer, undo_drags
from raymine.search.local.context import SearchContext
from raymine.search.local.evaluator import Evaluator
from raymine.search.local.move_kind import TrialPlan
from raymine.search.local.search_space import Choices, SearchSpace, is_open
from raymine.search.rng import new_state
from raymine.valuation.ledger import EXACT_PENALTY, GAIN, OBJECTIVE, Ledger, accept, move_block, price, reject

_FORBIDDING = 1e30  # the exact penalty for exceeding a hard limit by as much as its bound


def make_trial(
    space: SearchSpace,
    ledger: Ledger,
    rng: np.random.Generator,
    most_blocks: int = MOST_BLOCKS,
    choices: Choices | None = None,
) -> TrialPlan:
    """The ledger's plan as a `TrialPlan` for moves of up to `most_blocks` blocks, with all `choices` by default."""
    choices = choices or space.choices
    buffer = new_buffer(space.problem.periods, new_state(rng), most_blocks)
    return TrialPlan(ledger, space.make_frontier(ledger.routing.period, choices.is_own), choices, buffer, None)


def open_strict_ledger(evaluator: Evaluator, plan: Plan) -> Ledger:
    """A ledger of the plan in which no gain makes up for breaking a hard limit further."""
    ledger = evaluator.open(plan)
    for limit, term in enumerate(evaluator.ledgers.compiled.hard):
        size = np.abs(np.nan_to_num(term.limit.bound, posinf=1, neginf=1)).clip(min=1)
        ledger.prices[:, limit, EXACT_PENALTY] = _FORBIDDING / size
    return ledger


def make_strict_trial(
    context: SearchContext, plan: Plan, rng: np.random.Generator, most_blocks: int = MOST_BLOCKS
) -> TrialPlan:
    """As `make_trial`, on a strict ledger."""
    return make_trial(context.space, open_strict_ledger(context.evaluator, plan), rng, most_blocks)


@inline
def find_least_gain(ledger: Ledger) -> float:
    """What a trial must gain to be more than rounding."""
    return 1e-12 * abs(ledger.totals[OBJECTIVE]) + 1e-300


@lean
def price_trial(ledger: Ledger, threshold: float) -> float:
    """The merit of the open trial. If it is below minus `threshold`, it may be an estimate."""
    cost = price(ledger, threshold)
    return ledger.totals[GAIN] - cost if np.isfinite(ledger.totals[GAIN]) else -np.inf


@lean
def send_block(ledger: Ledger, choices: Choices, block: int, period: int, node: int) -> None:
    """Add a block's move to the trial.

    If the block's destination is its own and `node` is closed in that period, it takes the first open one.
    """
    group = ledger.routing.group[block, 0]
    if period < ledger.sizes.periods and ledger.routing.policy[0, group] < 0:
        material = choices.material_of[group]
        node = node if is_open(choices, period, material, node) else signed(choices.nodes[period, material, 0])
    move_block(ledger, block, period, node)


@lean
def try_cones(trial: TrialPlan, seeds: Array, largest: int, threshold: float) -> float:
    """Start a trial that moves cones of at most `largest` blocks each, and return its merit as `price_trial` does.

    `seeds` is [seed, (block, period)]: each cone's block, or -1 for none, and the adjacent period that it goes to.
    """
    ledger, changes, size = trial.ledger, trial.buffer.blocks, 0
    routing = ledger.routing
    for seed in range(len(seeds)):
        block, target = seeds[seed, 0], seeds[seed, 1]
        if block < 0 or size < 0:
            continue
        if abs(target - routing.period[block]) != 1:  # it has moved since the seed was drawn
            undo_drags(routing.period, changes, size)
            return -np.inf
        size = drag_cone(trial.frontier, routing.period, changes, size, block, target, largest)
    undo_drags(routing.period, changes, size)
    for change in range(size):
        block = signed(changes[change, 0])
        send_block(ledger, trial.choices, block, signed(changes[change, 1]), signed(routing.destination[block]))
    return price_trial(ledger, threshold) if size >= 0 else -np.inf


@lean
def end_trial(ledger: Ledger, keep: bool) -> None:
    """Accept or reject the trial. If the plan has a frontier, call `follow_blocks` before accepting."""
    if keep:
        accept(ledger)
    else:
        reject(ledger)


@lean
def keep_if_better(trial: TrialPlan, merit: float) -> bool:
    """Accept the trial if its merit is more than rounding, and else reject it. Returns whether it was accepted."""
    is_better = merit > find_least_gain(trial.ledger)
    if is_better:
        follow_blocks(trial.ledger, trial.frontier)
    end_trial(trial.ledger, is_better)
    return is_better
