"""The cooling schedule of an annealing run, and the parameters that all runs share."""

from dataclasses import dataclass
from typing import NamedTuple

from raymine.search.storable import storable


@storable
@dataclass(frozen=True)
class Cooling:
    """A run cools geometrically, and then freezes: its temperature falls to 0 and hard limits become binding."""

    hot: float = 0.1  # the quantile of what worsening moves lose that gives the first temperature
    fall: float = 100.0  # how many times lower the temperature is when freezing starts
    freeze: float = 0.85  # the share of the run after which it freezes
    stiffness: float = 0.2  # at first, what overfilling a hard limit by one block costs, in typical losses
    schedule: bool = True  # whether blocks may change their periods
    strict: bool = False  # whether no move may break a hard limit, even at first
    forgets: bool = False  # whether only the plans of its freezing count, so that it may end below its start
    learning: float = 0.5  # the power of its reward per effort by which a kind of move is drawn more often
    boundaries: range | None = None  # draw only blocks that could cross from these periods to the next, or back
    ceiling: float | None = None  # of the schedule's first temperature; the others keep their ratios to that
    melts: bool = False  # whether it starts from a plan that ignores `mining_width`, and finds all shapes anew
    sketches: bool = False  # whether the phases are only a sketch, which need not be wide or in one body
    blends: bool = False  # whether first-in-first-out piles are valued as blends, which is far quicker


class AnnealingParameters(NamedTuple):
    """A typical loss is the median that a worsening move of the schedule loses at the run's start."""

    # Calibration
    probes: int = 4000  # moves that are priced and not taken, to learn what moves lose
    least_probes: int = 125
    downstream_heat: float = 10.0  # the highest temperature of clusters and shares, against the schedule's
    trade_heat: float = 0.7  # times `hot`: the quantile that is taken where trades set the temperature
    forbidding: float = 1e3  # times the objective: a larger loss only forbids something, and sets no temperature
    # Hard limits and penalties
    stiffening: float = 10.0  # of hard limits and of penalties' corners, from the start until freezing
    softness: float = 0.4  # times `hot`: the share of a bound over which a penalty's corner is rounded at first
    rail_softness: float = 30.0  # the most of that with trains, in blocks of a period
    far_excess: float = 8.0  # in typical losses: an excess that costs more is no accident of the temperature
    boost: float = 1.5  # of the stiffness of a limit with such an excess, after each batch
    most_boost: float = 100.0
    penalty_rise: float = 100.0  # of the exact penalty of a limit that stays broken all through the freezing
    unbreakable: float = 1e7  # the exact penalty of a strict run, in typical losses per typical change of an excess
    # The end of a run
    lowest_shaping: float = 0.3  # of the critical temperature: `smoothing` has set by then, so no run cools further
    polish: float = 0.04  # the share of a run that is kept for a last, strict and cold one
    grace: float = 0.5  # seconds for freezing a hot plan after an interrupt
    # Batches, between which the temperature changes
    least_batch: int = 20  # moves
    memory: float = 0.95  # the share of the kinds' rewards and efforts that outlasts a batch
    sort_every: float = 0.12  # moves for each block of a frontier that is drawn in runs, until it is sorted again


PARAMETERS = AnnealingParameters()
