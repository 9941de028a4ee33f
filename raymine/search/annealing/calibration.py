"""The first temperatures of an annealing run, from what its moves lose (Goodfellow and Dimitrakopoulos, 2016)."""

import numpy as np

from raymine.jit import Array
from raymine.search.annealing.chain import BINS, BINS_PER_DOUBLING, LOWEST_DOUBLING
from raymine.search.annealing.cooling import PARAMETERS, Cooling
from raymine.search.local.move_kind import Family
from raymine.search.local.move_registry import FAMILIES, KINDS, SHIFT

_LOSSES = 2.0 ** ((np.arange(BINS) + 0.5) / BINS_PER_DOUBLING + LOWEST_DOUBLING)  # [bin]


def find_first_temperatures(worsening: Array, objective: float, cooling: Cooling) -> tuple[Array, float]:
    """Each kind's temperature, and the typical loss, from [kind, bin] histograms of losses at a plan of that value."""
    usual = max(abs(objective), PARAMETERS.forbidding * _quantile(worsening.sum(axis=0), 0.1))
    worsening = np.where(PARAMETERS.forbidding * usual < _LOSSES, 0.0, worsening)
    first = np.array([_quantile(row, cooling.hot) for row in worsening])
    trades = worsening[[kind.sets_temperature for kind in KINDS.values()]].sum(axis=0)
    if trades.any():  # a shift upsets the tonnages of products, so trades do the work, and they lose far less
        schedule, typical = _quantile(trades, PARAMETERS.trade_heat * cooling.hot), _quantile(trades, 0.5)
    else:
        schedule, typical = first[SHIFT], _quantile(worsening[SHIFT], 0.5)
    typical = typical or max(_quantile(row, 0.5) for row in worsening) or 1.0
    first[FAMILIES == Family.SCHEDULE] = schedule
    if schedule:  # or destinations would change faster than the schedule can follow
        first = np.minimum(first, schedule * np.where(FAMILIES == Family.DOWNSTREAM, PARAMETERS.downstream_heat, 1.0))
    first[first == 0] = typical * cooling.hot
    return first * min((cooling.ceiling or np.inf) / first[SHIFT], 1.0), typical


def _quantile(histogram: Array, share: float) -> float:
    counts = np.cumsum(histogram)
    return float(_LOSSES[np.searchsorted(counts, share * counts[-1])]) if counts[-1] else 0.0
