"""A mine's `phases`: whether they are given or to be designed, and the rules for mining them."""

import numpy as np

from raymine.formats.blocks.reader import BlockReader
from raymine.formats.problem.by_period import by_period
from raymine.jit import Array
from raymine.model.problem import Phases


def read_phase_rules(reader: BlockReader, design: Array | None) -> Phases | None:
    """`design` has each block's phase, if they are given."""
    spec, spot = reader.spec.phases, reader.spot / "phases"
    if spec is None:
        return None
    if reader.layout.cells is None:
        raise spot.error("needs the blocks' positions. Give the mine `coordinates`, `indices` or `grid`.")
    if spec.count and spec.of:
        raise spot.error("has both `count` and `of`. Keep `count` to have phases designed, or `of` to give your own.")
    if not (spec.count or spec.of):
        raise spot.error("has neither `count` nor `of`. Give `count: 5` to have phases designed, or `of: COLUMN`.")
    if design is not None and not design.any():
        raise (spot / "of").error("is 0 for every block, so nothing could be mined. Number the phases from 1.")
    rate = _read_rate(reader)
    count = spec.count or int(np.max(design if design is not None else 0))
    return Phases(count, design, rate, _read_lead(reader, rate))


def _read_rate(reader: BlockReader) -> Array | None:
    assert reader.spec.phases
    given, spot = reader.spec.phases.benches_per_period, reader.spot / "phases" / "benches_per_period"
    if given is None:
        return None
    rate = by_period(given, reader.flowsheet.periods, spot, least=1)
    if (rate % 1).any():
        raise spot.error(f"is {rate[rate % 1 != 0][0]:g}. Give a whole number: a part bench counts as one.")
    return rate.clip(max=2**20).astype(np.int64)


def _read_lead(reader: BlockReader, rate: Array | None) -> tuple[int, int] | None:
    assert reader.spec.phases and reader.layout.cells
    lead, spot, benches = reader.spec.phases.lead, reader.spot / "phases" / "lead", reader.layout.cells.shape[0]
    if lead is None:
        return None
    if lead.min is None and lead.max is None:
        raise spot.error("has neither `min` nor `max`. Give one or both, in benches.")
    if lead.min is not None and lead.max is not None and lead.min > lead.max:
        raise spot.error(f"has a `min` of {lead.min} above its `max` of {lead.max}. Swap them, or change one.")
    if lead.min is not None and rate is not None and lead.min >= rate.sum():
        raise (spot / "min").error(
            f"is {lead.min}, but at `benches_per_period` a phase works only {rate.sum():,} benches in all "
            f"{len(rate)} periods, so it cannot get that far ahead. Lower the lead, or raise the rate."
        )
    if lead.min is not None and lead.min >= benches:
        cause = f"is {lead.min}, and the model has {benches} benches, so no phase can overlap with the next."
        reader.notes.append((spot / "min").place.say(f"{cause} It counts benches, not length."))
    least, most = -benches if lead.min is None else lead.min, benches if lead.max is None else lead.max
    return min(least, benches), min(most, benches)
