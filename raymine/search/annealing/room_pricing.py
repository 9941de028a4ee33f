"""The Metropolis loop's steps for `mining_width` and a hard `sink_rate`. Without those, they compile to nothing."""

from raymine.jit import Array, inline, lean, signed
from raymine.search.local.move_kind import BLOCK, OLD_PERIOD, PERIOD
from raymine.valuation.ledger import WITHOUT_ROOM, Ledger
from raymine.valuation.room import BREACHES, Room, forget_changes, keep_changes, shift_cell, weigh_changes


@lean
def _shift_cells(room: Room, blocks: Array, size: int, marks: bool) -> None:
    """To shift them a second time undoes it."""
    for change in range(size):
        old, new = signed(blocks[change, OLD_PERIOD]), signed(blocks[change, PERIOD])
        shift_cell(room, signed(blocks[change, BLOCK]), old, new, marks)


@inline
def may_mend(room: Room | None, blocks: Array, size: int, is_repair: bool) -> bool:
    """Whether a move is likely to end some breaches, so that it may pay though it loses value."""
    if room is None:
        return False
    for change in range(size if room.counts[BREACHES] else 0):
        is_repair |= room.place[blocks[change, BLOCK]] >= 0
    return is_repair


@inline
def price_room(room: Room | None, periods: Array, blocks: Array, size: int, most: float) -> float:
    """Before a move is applied: how much more its breaches cost. Above `most`, that may be too low."""
    if room is None:
        return 0.0
    for change in range(size):
        blocks[change, OLD_PERIOD] = periods[blocks[change, BLOCK]]
    _shift_cells(room, blocks, size, True)
    return weigh_changes(room, most)


@inline
def reject_room(room: Room | None, blocks: Array, size: int) -> None:
    """Undo `price_room`."""
    if room is not None:
        _shift_cells(room, blocks, size, False)
        forget_changes(room)


@inline
def accept_room(room: Room | None, ledger: Ledger) -> None:
    """Before the ledger accepts a trial."""
    if room is not None:
        keep_changes(room)
        ledger.counts[WITHOUT_ROOM] = room.counts[BREACHES]
