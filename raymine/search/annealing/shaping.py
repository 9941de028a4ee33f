"""How an annealing run brings a schedule under a `mining_width` and a hard `sink_rate`.

Walls that keep a width can hardly move, so a hot plan may break it, at a price for each breach. Slivers then merge into
wide cuts as the price rises. A few breaches are worth far more than the rest, so each block also has a weight that
grows while it is in breach (Morris, 1993). It grows faster the more the count of breaches lags behind a path that ends
at none.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.flowsheet import Flowsheet
from raymine.search.annealing.cooling import Cooling
from raymine.valuation.finance import find_sunk_cost
from raymine.valuation.floors import Floors
from raymine.valuation.ledger import OBJECTIVE, Ledger
from raymine.valuation.room import list_breaches, open_room


class ShapingParameters(NamedTuple):
    """Temperatures and prices are in *worths*: what a mean block loses by waiting a period. Rates are per run."""

    # The schedule's temperature
    unit_heat: float = 0.25  # the `Cooling.hot` that starts at 1
    heat_decades: float = 2.5  # by which the start rises for each unit of `hot`
    last_temperature: float = 0.4  # at which the freezing starts
    # The price of a breach
    melting_price: float = 0.8  # at first, in a run that melts its plan
    price_by_heat: float = 6.0  # the product of the first price and the first temperature in any other run
    setting_price: float = 12.0  # when the shapes should have set
    last_rise: float = 100.0  # from then to the end
    setting: float = 0.88  # when they should have set, as a share of the time until the freezing
    locking: float = 0.7  # the share of the rest after which a plan with no breach may make none
    forbidding: float = 1e9  # the price then, and in a strict run
    # Weights
    first_breaches: float = 0.1  # the share of the mined blocks at which the path starts, at the melting price
    path_bend: float = 1.15  # above 1, the path falls slowly at first
    growth: float = 40.0  # of a breach's weight, while the count is on the path
    lag_power: float = 0.7  # that rate is multiplied by this power of the count over the path's
    decay: float = 30.0  # of all weights
    most_weight: float = 80.0  # with more, a wall move gives up any value just to shift a breach
    # Hard limits, through which a wide cut must pass as a whole
    stiff_blocks: float = 35.0  # in a period; with n times as many, the limits start n times softer
    firming: float = 0.5  # the share of that softening, as a power, that is taken back by the freezing
    first_pace: float = 0.3  # of their multipliers, against the usual; quicker ones swing after each large move
    last_pace: float = 1.0  # a plan that has set takes more to move
    first_hurry: float = 0.02  # the growth of an exact penalty at each update, when the freezing starts
    last_hurry: float = 1.5  # and when it ends, so that a short run gets through all periods too
    # Wall moves
    wall_blocks: float = 1e5  # mined blocks at which they get as much effort as all other moves
    least_wall_effort: float = 0.4
    most_wall_effort: float = 2.0


PARAMETERS = ShapingParameters()


class Shaping:
    """The room of a run's plan, with the prices of its breaches. `weights` are those of an earlier segment."""

    def __init__(self, floors: Floors, ledger: Ledger, cooling: Cooling, spent: float, weights: Array | None) -> None:
        self.room, self._ledger, self._cooling, self._spent = (
            open_room(floors, ledger.routing.period),
            ledger,
            cooling,
            spent,
        )
        if weights is not None:
            self.room.weight[:] = weights
        self.room.price[:] = 0.0  # until the run has found its temperatures
        by_period = np.bincount(ledger.routing.period, minlength=floors.periods + 1)[:-1]
        self._mined = max(int(by_period.sum()), 1)
        self._softening = min(PARAMETERS.stiff_blocks * self._mined / max(int(by_period @ by_period), 1), 1.0)
        self._hurry = 0.0
        self._heat = 10 ** (PARAMETERS.heat_decades * (cooling.hot - PARAMETERS.unit_heat))

    @property
    def wall_effort(self) -> float:
        """For wall moves, against all others. Only they get far on a large problem."""
        effort = self._mined / PARAMETERS.wall_blocks
        return min(max(effort, PARAMETERS.least_wall_effort), PARAMETERS.most_wall_effort)

    def find_worth(self, typical_loss: float, flowsheet: Flowsheet) -> float:
        """What a mean block loses by waiting. Blocks on the frontier of a good plan lose far less, and set no scale."""
        discount, gross = flowsheet.discount, float(self._ledger.totals[OBJECTIVE]) + find_sunk_cost(flowsheet)
        rate = 1 - discount[:2][-1] / discount[0]
        return max(abs(gross) / self._mined * rate / discount[0], typical_loss)

    def find_temperature(self, cooled: float) -> float:
        """The schedule's, in worths, when that share of the cooling is done."""
        return self._heat * min(PARAMETERS.last_temperature / self._heat, 0.5) ** cooled

    def soften_limits(self, cooled: float) -> float:
        """A factor on the stiffness of the hard limits."""
        return self._softening ** (1 - PARAMETERS.firming * cooled)

    def pace_multipliers(self, cooled: float) -> float:
        """A factor on the steps of the hard limits' multipliers."""
        return PARAMETERS.first_pace * (PARAMETERS.last_pace / PARAMETERS.first_pace) ** cooled

    def hurry_penalties(self, frozen: float) -> float:
        """The growth of exact penalties when that share of the freezing is done. It never falls again."""
        self._hurry = max(self._hurry, PARAMETERS.first_hurry + PARAMETERS.last_hurry * frozen)
        return self._hurry

    def reprice(self, spent: float, worth: Array) -> None:
        """Set the prices and weights for the share of the run that is spent, given the [period] discounted worth."""
        room, cooling, breaches = self.room, self._cooling, list_breaches(self.room)
        setting = PARAMETERS.setting * cooling.freeze
        done, late = min(spent / setting, 1.0), max(spent - setting, 0.0) / (1 - setting)
        step, self._spent = max(spent - self._spent, 0.0), spent
        if cooling.strict or (late > PARAMETERS.locking and not len(breaches)):
            room.price[:] = PARAMETERS.forbidding * worth
            return
        least, most = PARAMETERS.melting_price, PARAMETERS.setting_price
        first = least if cooling.melts else min(max(PARAMETERS.price_by_heat / self._heat, least), most)
        room.price[:] = first * (most / first) ** done * PARAMETERS.last_rise**late * worth
        path_start = max(PARAMETERS.first_breaches * self._mined * (least / first) ** 2, 1.0)
        on_path = path_start ** (1 - done**PARAMETERS.path_bend) * 0.1**late
        growth = PARAMETERS.growth * (len(breaches) / on_path) ** PARAMETERS.lag_power
        weight = room.weight
        weight += (1 - weight) * np.float32(-np.expm1(-PARAMETERS.decay * step))
        weight[breaches] = np.minimum(weight[breaches] * np.exp(min(growth * step, 1.0)), PARAMETERS.most_weight)
