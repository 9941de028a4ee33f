"""Joint scenarios from the realisations of mines and the paths of parameters."""

import math
from collections.abc import Sequence

import numpy as np

from raymine.errors import Place
from raymine.jit import Array

MOST_SCENARIOS = 1_000_000


def combine(sources: dict[str, tuple[int, int]], paired: bool, place: Place) -> tuple[Array, Array | None]:
    """The scenarios and the held-out ones, each [source, scenario], from each source's count and held-out count."""
    counts = [count for count, _ in sources.values()]
    held = [held for _, held in sources.values()]
    if paired:
        if len({count for count in counts if count > 1}) > 1:
            have = ", ".join(f"{name} has {count}" for name, (count, _) in sources.items() if count > 1)
            raise place.error(f"is `paired`, which needs equal numbers of realisations and paths, but {have}.")
        if len(set(held) - {0}) > 1:
            raise place.error(
                "is `paired`, but the mines and parameters hold out different numbers. Give them the same `holdout`."
            )
        table = np.minimum(np.arange(max(counts)), np.array(counts)[:, None] - 1).astype(np.int32)
        split = max(counts) - max(held)
        return table[:, :split].copy(), table[:, split:].copy() if any(held) else None
    searched = [range(count - out) for count, out in sources.values()]
    judged = [range(count - out if out else 0, count) for count, out in sources.values()]
    return _product(searched, place), _product(judged, place) if any(held) else None


def _product(choices: Sequence[range], place: Place) -> Array:
    count = math.prod(map(len, choices))
    if count > MOST_SCENARIOS:
        raise place.error(
            f"come to {count:,} combinations, above the limit of {MOST_SCENARIOS:,}. "
            "Use fewer realisations or paths, or `scenarios: paired`."
        )
    return np.array(np.meshgrid(*choices, indexing="ij"), np.int32).reshape(len(choices), -1)


def list_sources(scenarios: Array) -> Array:
    """[source, scenario]: the scenarios' rows, with those of parameters that are drawn together only once."""
    return np.array(list({row.tobytes(): row for row in scenarios}.values()))


def balanced_subset(
    scenarios: Array, paired: bool, rng: np.random.Generator, about: int = 32, sources: int | None = None
) -> Array:
    """The numbers of a few scenarios in which each source's realisations occur as near equally often as can be.

    With `sources`, only so many of the first decide how many scenarios that takes.
    """
    counts = scenarios.max(axis=1) + 1
    if math.prod(map(int, counts)) > scenarios.shape[1]:
        counts = list_sources(scenarios).max(axis=1) + 1
    largest = int(counts[:sources].max())
    size = max(largest, about // largest * largest)
    if paired or scenarios.shape[1] <= max(size, 2 * about):
        return np.arange(scenarios.shape[1])
    common = math.lcm(*map(int, counts[:sources]))
    if common <= 2 * about:
        size = max(1, about // common) * common
    for _ in range(100):
        picks = [rng.permutation(np.resize(rng.permutation(count), size)) for count in counts]
        numbers = np.unique(np.ravel_multi_index(picks, counts))
        if len(numbers) == size:
            break
    return numbers
