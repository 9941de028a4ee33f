"""The phases of all mines as tables for kernels, with the cut that each has reached by the end of each period."""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, by_address
from raymine.search.local.fronts.sequence import Ground, Sequence, make_sequence

# Columns of `phases`
FIRST_CUT, LAST_CUT = 0, 1
FIRST_PEER, PEERS = 2, 3  # the phases of its mine
LEADS = 4  # 1 if `lead` holds between it and the next phase
LEAST_LEAD, MOST_LEAD = 5, 6
STRIDE = 7  # the most cuts that a move goes

# Columns of `cuts`
PLACE, LEVEL, EARLIEST, IS_WHOLE = range(4)  # as in a `Sequence`
BEGUN, FINISHED = 4, 5  # the numbers, in `bench_ends`, of the last bench that is begun and that is finished

# Entries of `counts`
LOGGED, STACKED = 0, 1  # the rows of `log` and of `stack` in use
TELLING_BLOCK, TELLING_PERIOD = 2, 3  # the last move was accepted if that block has that period
USUAL_SIZE = 4  # blocks: a move of n times as many is tried only once in n draws

UNCHANGED = -1  # in `before`
_STRIDE_BENCHES = 2  # of a phase's mean size


@by_address
class Fronts(NamedTuple):
    order: Array  # int32: the blocks of all sequences
    phases: Array  # [phase, 8] int64
    cuts: Array  # [cut, 6] int64
    bench_ends: Array  # [bench of a phase] int64: its last cut; a phase's first cut stands before its top bench
    needs: Array  # [(same period, the one before), cut, peer] int32
    rate: Array  # [phase, period] int64: its `benches_per_period`
    # The schedule, which follows the ledger's
    reached: Array  # [phase, period] int64: a cut
    before: Array  # [phase, period] int64: what that was before the last move, or UNCHANGED
    log: Array  # [change, (phase, period)] int64: the entries that have changed
    stack: Array  # the same for those whose consequences are still to be drawn
    is_stacked: Array  # [phase, period] bool
    counts: Array  # int64


def list_sequences(ground: Ground, phase: Array, is_sketch: bool) -> dict[int, Sequence]:
    """By the number of each mine that has phases. A sketch need not keep the width, nor be of whole bodies."""
    sequences = {}
    for number, mine in enumerate(ground.problem.mines):
        if mine.phases:
            own = make_sequence(ground, number, np.abs(phase), not is_sketch)
            may_part = is_sketch or mine.phases.design is not None
            sequences[number] = own._replace(is_whole=own.is_whole | may_part)
    return sequences


def make_fronts(ground: Ground, sequences: dict[int, Sequence]) -> Fronts:
    """With nothing mined."""
    periods, peers = ground.problem.periods, max(len(own.numbers) for own in sequences.values())
    phases, cuts, needs, rates = [], [], [], []
    blocks = first_cut = first_phase = benches = 0
    for number, own in sequences.items():
        rules, count = ground.problem.mines[number].phases, len(own.numbers)
        assert rules
        first, last, finished = own.first_cut[:-1], own.first_cut[1:] - 1, benches + np.cumsum(own.ends_bench) - 1
        leads = (np.diff(own.numbers, append=-1) == 1) & bool(rules.lead)
        stride = _STRIDE_BENCHES * (last - first) // (finished[last] - finished[first])
        columns = first + first_cut, last + first_cut, first_phase, count, leads, *(rules.lead or (0, 0)), stride
        phases.append(np.column_stack(np.broadcast_arrays(*columns)))
        begun = finished + ~own.ends_bench
        cuts.append(np.column_stack([own.place + blocks, own.level, own.earliest, own.is_whole, begun, finished]))
        needs.append(np.pad(own.needs + first_cut, ((0, 0), (0, 0), (0, peers - count))))
        rates.append(np.full((count, periods), 2**20 if rules.benches_per_period is None else rules.benches_per_period))
        blocks, first_cut, first_phase = blocks + len(own.order), first_cut + len(own.place), first_phase + count
        benches += int(own.ends_bench.sum())
    table, shape = np.concatenate(phases).astype(np.int64), (first_phase, periods)
    return Fronts(
        order=np.concatenate([own.order for own in sequences.values()]).astype(np.int32),
        phases=table,
        cuts=np.concatenate(cuts).astype(np.int64),
        bench_ends=np.flatnonzero(np.concatenate([own.ends_bench for own in sequences.values()])),
        needs=np.concatenate(needs, axis=1).astype(np.int32),
        rate=np.concatenate(rates).astype(np.int64),
        reached=np.repeat(table[:, :1], periods, axis=1),
        before=np.full(shape, UNCHANGED, np.int64),
        log=np.zeros((first_phase * periods, 2), np.int64),
        stack=np.zeros((first_phase * periods, 2), np.int64),
        is_stacked=np.zeros(shape, bool),
        counts=np.array([0, 0, 0, 0, blocks], np.int64),
    )
