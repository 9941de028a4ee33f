"""Trials for the methods that choose their own moves. They are compiled once and called, so those compile quickly.

A trial's merit is its gain less what the hard limits charge, and minus infinity if it is not allowed or has no value.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, inline, lean, signed
from raymine.model.plan import Plan
from raymine.search.local.frontier import Frontier
from raymine.search.local.moves import (
    MOST_BLOCKS,
    Choices,
    MoveBuffer,
    drag,
    follow_blocks,
    is_open,
    new_buffer,
    undo_drags,
)
from raymine.search.local.workspace import Workspace
from raymine.search.rng import new_state
from raymine.valuation.ledger import EXACT_PENALTY, GAIN, OBJECTIVE, Ledger, accept, move_block, price, reject

_WALL = 1e30  # for breaking a hard limit by its own size


class TrialPlan(NamedTuple):
    """A plan under trial."""

    ledger: Ledger
    frontier: Frontier
    choices: Choices
    buffer: MoveBuffer


def open_strict_ledger(space: Workspace, plan: Plan) -> Ledger:
    """A ledger in which no gain makes up for breaking a hard limit further."""
    ledger = space.open(plan)
    for limit, term in enumerate(space.ledgers.compiled.hard):
        ledger.prices[:, limit, EXACT_PENALTY] = _WALL / np.abs(
            np.nan_to_num(term.limit.bound, posinf=1, neginf=1)
        ).clip(min=1)
    return ledger


def set_up(space: Workspace, plan: Plan, rng: np.random.Generator, most_blocks: int = MOST_BLOCKS) -> TrialPlan:
    ledger = open_strict_ledger(space, plan)
    buffer = new_buffer(space.problem.periods, new_state(rng), most_blocks)
    return TrialPlan(ledger, space.frontier(ledger), space.choices, buffer)


@inline
def least_gain(ledger: Ledger) -> float:
    """What a trial must gain to be more than rounding."""
    return 1e-12 * abs(ledger.totals[OBJECTIVE]) + 1e-300


@lean
def merit_of(ledger: Ledger, patience: float) -> float:
    """Price the open trial. Below minus `patience`, the merit may be an estimate."""
    cost = price(ledger, patience)
    return ledger.totals[GAIN] - cost if np.isfinite(ledger.totals[GAIN]) else -np.inf


@lean
def send_block(ledger: Ledger, choices: Choices, block: int, period: int, node: int) -> None:
    """Add a block to the trial. If it has a destination of its own that is closed then, it takes the first open one."""
    group = ledger.routing.group[block, 0]
    if period < ledger.sizes.periods and ledger.routing.policy[0, group] < 0:
        material = choices.material_of[group]
        node = node if is_open(choices, period, material, node) else signed(choices.nodes[period, material, 0])
    move_block(ledger, block, period, node)


@lean
def try_cones(trial: TrialPlan, seeds: Array, largest: int, patience: float) -> float:
    """Start and price a trial in which each [seed, (block, period)] moves with all that it drags. -1 is no block."""
    ledger, changes, size = trial.ledger, trial.buffer.blocks, 0
    routing = ledger.routing
    for seed in range(len(seeds)):
        block, target = seeds[seed, 0], seeds[seed, 1]
        if block < 0 or size < 0:
            continue
        if abs(target - routing.period[block]) != 1:  # it has moved since the seed was drawn
            undo_drags(routing.period, changes, size)
            return -np.inf
        size = drag(trial.frontier, routing.period, changes, size, block, target, largest)
    undo_drags(routing.period, changes, abs(size))
    for change in range(size):
        block = signed(changes[change, 0])
        send_block(ledger, trial.choices, block, signed(changes[change, 1]), signed(routing.destination[block]))
    return merit_of(ledger, patience) if size >= 0 else -np.inf


@lean
def end_trial(ledger: Ledger, keep: bool) -> None:
    """For a ledger that has no frontier, or a trial that is dropped."""
    if keep:
        accept(ledger)
    else:
        reject(ledger)


@lean
def keep_if_better(trial: TrialPlan, merit: float) -> bool:
    is_better = merit > least_gain(trial.ledger)
    if is_better:
        follow_blocks(trial.ledger, trial.frontier)
    end_trial(trial.ledger, is_better)
    return is_better
