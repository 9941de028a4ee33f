"""The scales of an annealing run that schedules phases.

Front moves range from one slice to whole benches, so what they lose gives no scale. Temperatures and the stiffness of
ceilings go by a whole period instead: its value and its capacity.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.flowsheet import Flowsheet
from raymine.search.annealing.cooling import Cooling
from raymine.search.local.fronts.state import USUAL_SIZE, Fronts
from raymine.valuation.accounts import Term
from raymine.valuation.finance import find_sunk_cost
from raymine.valuation.ledger import OBJECTIVE, Ledger


class PacingParameters(NamedTuple):
    """Temperatures and costs are in the value of a mean period."""

    first_temperature: float = 0.007  # at the `Cooling.hot` of `usual_heat`
    usual_heat: float = 0.7
    heat_decades: float = 2.5  # by which that rises for each unit of `hot`
    last_temperature: float = 1e-4  # at which the freezing starts
    stiffness: float = 0.7  # at first, twice what it costs to use a ceiling's room twice over
    stiffening: float = 30.0  # until the freezing
    pace: float = 3.0  # of the multipliers, against the usual
    first_hurry: float = 0.2  # the growth of an exact penalty at each update, when the freezing starts
    last_hurry: float = 2.0  # and when it ends
    first_size: float = 3.0  # of a mean bench of a phase: larger moves are tried less often, since they take longer
    last_size: float = 0.3
    batch: int = 50  # moves between updates of the exact penalties, while the freezing has limits to restore
    most_batches: int = 30  # for each period, that a run may add at its end to restore them


PARAMETERS = PacingParameters()


class Pacing:
    """For a run from the ledger's plan. `typical_loss` is that of its moves, in case the plan has no value yet."""

    def __init__(
        self, ledger: Ledger, limits: list[Term], flowsheet: Flowsheet, cooling: Cooling, typical_loss: float
    ) -> None:
        discount, gross = flowsheet.discount, ledger.totals[OBJECTIVE] + find_sunk_cost(flowsheet)
        is_worked = np.bincount(ledger.routing.period, minlength=len(discount) + 1)[:-1] > 0
        self._worth = max(abs(gross) / (discount[is_worked].sum() or 1.0), typical_loss)
        self._heat = PARAMETERS.first_temperature * 10 ** (
            PARAMETERS.heat_decades * (cooling.hot - PARAMETERS.usual_heat)
        )
        self._rooms = np.zeros(len(limits))  # 0 where a limit is no ceiling
        for number, term in enumerate(limits):
            bounds = term.limit.bound[np.isfinite(term.limit.bound) & (term.limit.bound > 0)]
            self._rooms[number] = np.median(bounds) if term.is_ceiling and len(bounds) else 0.0
        self._hurry = 0.0

    def find_temperature(self, cooled: float) -> float:
        """The schedule's, undiscounted, when that share of the cooling is done."""
        return self._worth * self._heat * min(PARAMETERS.last_temperature / self._heat, 0.5) ** cooled

    def find_stiffness(self, cooled: float, step: Array) -> Array:
        """[hard limit], undiscounted. `step` is how far a move shifts each excess, about a tenth of a period."""
        size = np.where(self._rooms > 0, np.minimum(self._rooms, 100 * step), 10 * step)
        return PARAMETERS.stiffness * PARAMETERS.stiffening**cooled * self._worth / size**2

    def limit_moves(self, fronts: Fronts, cooled: float) -> None:
        """Large moves seldom pass in the cold."""
        share = PARAMETERS.first_size * (PARAMETERS.last_size / PARAMETERS.first_size) ** cooled
        bench = len(fronts.order) / max(len(fronts.bench_ends) - len(fronts.phases), 1)
        fronts.counts[USUAL_SIZE] = max(share * bench, 2 * len(fronts.order) / len(fronts.cuts), 4)

    def steer_prices(self, frozen: float) -> tuple[float, float]:
        """The chain's `PACE` and `IN_TURN` when that share of the freezing is done."""
        self._hurry = max(self._hurry, PARAMETERS.first_hurry + PARAMETERS.last_hurry * frozen)
        return PARAMETERS.pace, self._hurry
