"""How the periods of an earlier run fall on those of a problem that begins later."""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np

from raymine.jit import Array
from raymine.model.schema import MOST_PERIODS

_SAME = 1e-6  # years


class Timeline:
    """The problem's period 1 begins with the earlier run's period `first`. Periods count from 1.

    They are matched by time, so quarters may follow years. A run that states no lengths has periods of a year.
    """

    def __init__(self, lengths: Array, run: Path, first: int) -> None:
        earlier = _read_lengths(run) if (run / "inputs.json").exists() else np.append(np.ones(first - 1), lengths)
        earlier = np.pad(earlier, (0, 2 * MOST_PERIODS), "edge")
        self.first, self._ends = first, lengths.cumsum()
        self._earlier_ends = np.append(0.0, earlier.cumsum()) - earlier[: first - 1].sum()
        self._middles = self._ends - lengths / 2
        self.is_same = first == 1 and bool(np.allclose(earlier[: len(lengths)], lengths))

    def carry_over(self, period: Array) -> Array:
        """The period in which each earlier one begins: 1 if it is past, and 0 if it is 0 or beyond the horizon."""
        now = np.searchsorted(self._ends, self._earlier_ends[(period - 1).clip(min=0)] + _SAME) + 1
        return np.where((period > 0) & (now <= len(self._ends)), now, 0)

    def list_sources(self, last: int) -> Array:
        """[period]: the earlier one whose rules it takes, of those up to `last`."""
        return np.searchsorted(self._earlier_ends, self._middles).clip(1, last)


def _read_lengths(run: Path) -> Array:
    with suppress(OSError, ValueError, LookupError, TypeError):
        lengths = np.array(json.loads((run / "inputs.json").read_bytes())["values"]["period_length"], float).reshape(-1)
        if lengths.min() > 0:
            return lengths
    return np.ones(1)
