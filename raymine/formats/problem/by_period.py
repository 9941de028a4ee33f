"""A value that a problem file gives by period."""

from typing import Any

import numpy as np

from raymine.formats.document import YamlLocation
from raymine.jit import Array


def by_period(
    value: Any, periods: int, spot: YamlLocation, *, least: float = -np.inf, allow: float | None = None
) -> Array:
    """[period] from a number, a list or a map. `allow` is the one infinite value that makes sense here."""
    if isinstance(value, list) and len(value) != periods:
        raise spot.error(f"lists {len(value)} values for {periods} periods. Give one each, or a map such as {{1: 42}}.")
    if isinstance(value, dict):
        if min(value) != 1:
            raise spot.error(f"starts at period {min(value)}. Periods count from 1: give the value for period 1 first.")
        value = [value[max(first for first in value if first <= period)] for period in range(1, periods + 1)]
    values = np.full(periods, value, float)
    if (values < least).any():
        raise spot.error(f"is {values.min():g}, but cannot be less than {least:g}.")
    if (~np.isfinite(values) & (values != allow)).any():
        raise spot.error("is infinite. Give a finite number.")
    return values
