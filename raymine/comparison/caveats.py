"""What the NPVs of finished runs rest on, as far as their folders tell."""

from collections.abc import Iterator

import numpy as np

from raymine.comparison.runs import Run, Value
from raymine.report.wording import short
from raymine.valuation.caveats import CAVEAT, RATIO_MISS, describe_penalties, is_large
from raymine.valuation.misses import UNNAMED

_MOST_DEVIATIONS = 3


def list_run_caveats(run: Run) -> Iterator[str]:
    for is_held, value in run.values.items():
        if caveat := _find_caveat(run, is_held, value):
            yield f"{run.name}{', held out' * is_held}. {caveat}"


def _find_caveat(run: Run, is_held: bool, value: Value) -> str:
    """The run's own note. Release 0.1.0 wrote none, so its runs get one from their figures."""
    if noted := _find_note(run, CAVEAT[is_held]):
        return noted
    sentences = [f"The plan breaks hard limits. {first}" for first in value.violations[:1]]
    if is_large(value.penalty, value.npv.mean):
        outcomes, where = run.outcomes.get(is_held), ""
        if outcomes and value.scenarios > 1:
            charged = np.count_nonzero(outcomes.npv - outcomes.objective > 1e-9 * np.abs(outcomes.npv))
            where = f", which fall in {charged:,} of {value.scenarios:,} scenarios"
        sentences.append(f"{describe_penalties(value.penalty, value.npv.mean, short)}{where}.")
        missed = [(name, side, size) for name, own in value.deviations.items() for side, size in own.items() if size]
        named = [f"{label_deviation(run, name, side)}: {short(size)}" for name, side, size in missed]
        if 0 < len(named) <= _MOST_DEVIATIONS:
            sentences.append(f"Its deviations are {'; '.join(named)}.")
    return " ".join(sentences)


def list_ratio_misses(run: Run) -> Iterator[str]:
    """How far grades lie beyond their limits, which their deviations do not tell."""
    for is_held in run.values:
        if noted := _find_note(run, RATIO_MISS[is_held]):
            yield f"{run.name}{', held out' * is_held}. {noted}"


def label_deviation(run: Run, name: str, side: str) -> str:
    """With what it counts, which for a ratio is the numerator."""
    unit = run.inputs.units.get(name) if run.inputs else None
    return f"{name} {side}" + (f", in {unit.partition(' / ')[0]}" if unit and UNNAMED not in unit else "")


def _find_note(run: Run, opening: str) -> str:
    return next((note.removeprefix(opening) for note in run.summary.notes if note.startswith(opening)), "")
