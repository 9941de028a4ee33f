"""Rounds hard limits to whole blocks for the search, where they count blocks of one size.

A limit of 9.98 blocks allows 9. Unrounded, a tenth block would exceed it by so little that annealing would keep one in
every period, and could not shed them all as it cools. Rounding changes no plan's feasibility, and it tightens
the relaxation.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.algebra import Value
from raymine.model.expressions import Expression
from raymine.model.flowsheet import TOLERANCE, Limit
from raymine.model.problem import Problem
from raymine.valuation.accounts import Term, TopScope, list_terms
from raymine.valuation.compiled import TracedMoment, trace_period
from raymine.valuation.trace import Symbol, Tape


class WholeBlockParameters(NamedTuple):
    """How a common size of the blocks is looked for."""

    sample: int = 1000  # blocks that are looked at first, since most models have blocks of many sizes
    most_multiples: int = 1000  # of the least amount in one block; beyond that, whole blocks fit any limit closely


PARAMETERS = WholeBlockParameters()


def find_unusable_rooms(problem: Problem) -> dict[tuple[str, str], Array]:
    """By target and side, for the hard limits on plain sums of blocks: the [period] room that no block can use.

    A plant's capacity counts as such a limit on its direct feed, even if a pile tops that up.
    """
    now, rooms = TracedMoment(problem.flowsheet), dict[tuple[str, str], Array]()
    for term, attribute in _list_hard_sums(now):
        size = find_block_size(problem.amounts[:, :, attribute])
        if size and size <= np.abs(term.limit.bound[np.isfinite(term.limit.bound)]).max(initial=0.0):
            rooms[term.name, term.limit.side] = find_unusable_room(term.limit, size)
    return rooms


def list_mine_maximums(problem: Problem, mine: str) -> list[tuple[int, Array]]:
    """The attribute and the [period] bound of each hard maximum that counts all of an attribute that a mine digs.

    Those that depend on a purchase or a mode are left out. Once the complex has closed, it digs nothing anyway.
    """
    now, found = TracedMoment(problem.flowsheet), list[tuple[int, Any]]()
    for term, attribute in _list_hard_sums(now):
        inputs = [now.tape.instructions[index].detail for index in now.tape.needed([term.of.index])]
        counts_all = term.limit.side == "over" and ("mined", mine, "", attribute) in inputs
        is_fixed = term.name in problem.flowsheet.targets and not isinstance(term.limit.stated, Expression)
        if counts_all and is_fixed and problem.amounts[:, :, attribute].min() >= 0:
            found.append((attribute, term.limit.bound if term.limit.stated is None else term.limit.stated))
    return found


def _list_hard_sums(now: TracedMoment) -> Iterator[tuple[Term, int]]:
    """Each hard limit on a plain sum over mined blocks, with the attribute that it sums."""
    period = trace_period(now)
    for term in list_terms(TopScope(now, period.scopes), period.carried):
        attribute = None if term.is_ratio else _find_summed_attribute(now.tape, term.of)
        if term.limit.penalty is None and attribute is not None:
            yield term, attribute


def _find_summed_attribute(tape: Tape, quantity: Value) -> int | None:
    """The attribute of which a quantity is a plain sum over mined blocks, or None if it is anything else."""
    if not isinstance(quantity, Symbol):
        return None
    attributes = set()
    for step in (tape.instructions[index] for index in tape.needed([quantity.index])):
        if isinstance(step.detail, tuple) and step.operation == "input" and step.detail[0] == "mined":
            attributes.add(step.detail[-1])
        elif step.operation != "+":
            return None
    return attributes.pop() if len(attributes) == 1 else None


def find_block_size(amounts: Array) -> float:
    """The least of some [block, realisation] amounts, if all others are multiples of it, and else 0."""
    size = 0.0
    for values in (amounts[:: len(amounts) // PARAMETERS.sample + 1], amounts):
        size = float(np.abs(values[values != 0]).min(initial=np.inf))
        multiples = values / size
        if np.abs(multiples).max() > PARAMETERS.most_multiples or np.abs(multiples - np.rint(multiples)).max() > 1e-12:
            return 0.0
    return size if np.isfinite(size) else 0.0


def find_unusable_room(limit: Limit, size: float) -> Array:
    """[period]: the part of a limit's room that is too small for one more block of that size."""
    room = np.where(np.isfinite(limit.bound), limit.bound if limit.side == "over" else -limit.bound, 0.0)
    tolerance = TOLERANCE * np.maximum(np.abs(room), 1.0)
    return (room - np.floor((room + tolerance) / size) * size).clip(min=0) if size else np.zeros(len(room))
