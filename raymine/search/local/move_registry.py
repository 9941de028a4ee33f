"""The registry of neighbourhood operators: finds the kinds of move in `moves/`, and lets kernels call one by number."""

import pkgutil
from importlib import import_module

import numpy as np

from raymine.jit import inline, switch
from raymine.search.local import moves
from raymine.search.local.block_moves import apply_block_move, complete_block_move
from raymine.search.local.move_kind import NO_MOVE, STARTED, Family, MoveKind, TrialPlan
from raymine.valuation.ledger import FIRST


def _find_kinds() -> dict[str, MoveKind]:
    """The kinds by the names of their files, in a fixed order."""
    names = [module.name for module in pkgutil.iter_modules(moves.__path__)]
    kinds = {name: import_module(f"{moves.__name__}.{name}").KIND for name in names}
    return dict(sorted(kinds.items(), key=lambda item: (item[1].family, item[0])))


KINDS = _find_kinds()
NUMBERS = {name: number for number, name in enumerate(KINDS)}
SHIFT, REPAIR, PREPARED = (NUMBERS[name] for name in ("block_shift", "breach_repair", "prepared_shift"))
FAMILIES = np.array([kind.family for kind in KINDS.values()])
CHANGES_SCHEDULE = FAMILIES == Family.SCHEDULE  # [kind]

_draft_move = switch([kind.draft for kind in KINDS.values()])


@inline
def propose_move(trial: TrialPlan, kind: int) -> tuple[int, int]:
    """Draft a move of the kind with that number.

    Returns how many blocks wait in the buffer, and the first period that the move touches, or -1 if there is no move.
    """
    size = _draft_move(trial, kind)
    if size == STARTED:
        return 0, trial.ledger.counts[FIRST]
    if size == NO_MOVE:
        return 0, -1
    first = complete_block_move(trial.ledger, trial.choices, trial.buffer, size)
    return size if first >= 0 else 0, first


@inline
def start_move(trial: TrialPlan, kind: int) -> bool:
    """Draft a move and start its trial in the ledger. Returns whether there was one."""
    size, first = propose_move(trial, kind)
    apply_block_move(trial.ledger, trial.buffer, size)
    return first >= 0
