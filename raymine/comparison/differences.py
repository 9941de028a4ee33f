"""How the inputs of two runs differ, and whether their scenarios are the same."""

from collections.abc import Iterator

import numpy as np

from raymine.comparison.runs import Run
from raymine.report.record import Inputs, Series

_MOST_CHANGES = 4  # of a value by period that are spelt out


def share_scenarios(first: Run, other: Run, is_held: bool) -> bool:
    """Whether both were valued on the same realisations and price paths, whatever else differs."""
    ours, theirs = first.outcomes.get(is_held), other.outcomes.get(is_held)
    if not (ours and theirs and first.inputs and other.inputs):
        return False
    one, two = first.inputs, other.inputs
    has_same_files = bool(one.data) and list(one.data.values()) == list(two.data.values())
    return (
        [name.lower() for name in ours.sources] == [name.lower() for name in theirs.sources]
        and np.array_equal(ours.scenarios, theirs.scenarios)
        and one.paths == two.paths
        and (has_same_files or one.parts.get("block values") == two.parts.get("block values"))
    )


def input_differences(first: Run, other: Run) -> Iterator[str]:
    """Phrases that tell what `other` has in place of what `first` has."""
    one, two = first.inputs, other.inputs
    assert one and two
    parts = [name for name, own in one.parts.items() if two.parts.get(name, own) != own]
    if not parts:
        return
    yield f"these parts differ: {', '.join(parts)}"
    if one.name != two.name:
        yield f"the problem is {two.name}, not {one.name}"
    counts = [
        (run.summary.scenarios, run.summary.holdout.scenarios if run.summary.holdout else 0) for run in (other, first)
    ]
    if counts[0] != counts[1]:
        yield "there are {:,} scenarios and {:,} held out, not {:,} and {:,}".format(*counts[0], *counts[1])
    yield from (f"{name} has other content" for name, own in one.data.items() if two.data.get(name, own) != own)
    yield from _changed_values(one, two)


def _changed_values(one: Inputs, two: Inputs) -> Iterator[str]:
    for name in one.values | two.values:
        before, after = one.values.get(name), two.values.get(name)
        if before != after:
            now, then = _spelt(after), _spelt(before)
            yield f"{name} differs by period" if now == then else f"{name} is {now}, not {then}"


def _spelt(value: Series) -> str:
    if not isinstance(value, list):
        return "absent" if value is None else f"{value:,.12g}"
    changes = [(at, own) for at, own in enumerate(value, 1) if at == 1 or own != value[at - 2]]
    spelt = [f"{_spelt(own)} from period {at}" for at, own in changes[:_MOST_CHANGES]]
    return f"({'; '.join(spelt + ['...'] * (len(changes) > _MOST_CHANGES))})"
