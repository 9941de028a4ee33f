"""Greedy repair of the train trips after a move: needless trips are dropped, and the cheapest that help are added.

The search keeps the set of trains that are in use, and never breaks their hours, their least trips or a segment's
capacity. Loads that the trips cannot take are *stranded*. A set of stops is a number with a bit for each stop.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, by_address, inline, lean
from raymine.model.flowsheet import TOLERANCE, Flowsheet
from raymine.model.transport import in_use
from raymine.search.rng import below

# Entries of a fleet's `tally`. The first three belong to the open trial; `ease_trains` sets the other two.
LOGGED = 0  # how many changes of trips it has made, which are the rows of `log` in use
COST = 1  # what those add to the discounted cost of the trips
SAVING = 2  # what the search credits it outside the objective: refunds for unused capacity, less the price of hours
REFUNDED = 3  # the share of `refund` that is credited, so that a hot plan is not held back by whole trips
STIFFNESS = 4  # the weight of the quadratic cost of stranded mass; with 0, no move may strand more

_LOG_SIZE = 4096  # the most changes of trips in a trial
_INSTANT = 1e200  # stands for an infinite loading rate


@by_address
class Fleet(NamedTuple):
    """A plan's trips, with the railway's data and the running sums that make a change of trips quick to check."""

    trips: Array  # [period, train, path] int64
    is_used: Array  # [period, train] bool
    capacity: Array  # [train]: the mass of one trip
    rate: Array  # [train]: the mass that it loads in an hour
    hours: Array  # [period, train]
    path_hours: Array  # [path]
    passes: Array  # [path, segment]
    stops: Array  # [path] int64: the set of stops that it calls at
    cost: Array  # [period, train, path]: of a trip that stays empty, discounted
    refund: Array  # [period]: the least of that per unit of capacity
    turn: Array  # [stop]: the hours of the quickest trip there, loading included
    quickest: float  # the least of those
    trainload: float  # the largest capacity
    extra: Array  # [period, train]: trips beyond its least number
    spare: Array  # [period, train]: hours that travelling leaves
    free: Array  # [period, segment]: passes that are left
    reach: Array  # [period, train, set of stops]: the capacity of its trips that call there
    room: Array  # [period, set of stops]: the most that all trains can take from there
    waiting: Array  # [set of stops]: scratch, the loads of one period
    stranded: Array  # [period, (now, in the trial)]: the mass that no train can take
    log: Array  # [change, 4] int64: a period, a train, a path, and the change in its trips
    tally: Array  # see LOGGED to STIFFNESS above


def make_fleet(flowsheet: Flowsheet, trips: Array) -> Fleet:
    """The fleet for [period, train, path] trips, empty without a railway. `stranded` is 0 until trips are refitted."""
    periods, trains, paths = trips.shape
    if not (railway := flowsheet.transport):
        line, table, cube, masks = np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0, 0)), np.zeros(0, np.int64)
        state = table, table, table, cube, table, line, np.zeros((periods, 2)), np.zeros((0, 4), np.int64), np.zeros(5)
        return Fleet(trips.copy(), table > 0, line, line, table, line, table, masks, cube, line, line, 1.0, 1.0, *state)
    emptiness = np.outer(railway.unused_penalty * flowsheet.risk_discount, railway.capacity)
    cost = (railway.trip_cost * flowsheet.discount[:, None])[:, None, :] + emptiness[:, :, None]
    sets, loading = len(railway.stop_sets), np.mean(railway.capacity / railway.loading_rate)
    turns = np.where(railway.calls, railway.path_hours[:, None], np.inf).min(axis=0) + loading
    fleet = Fleet(
        np.zeros((periods, trains, paths), np.int64),
        in_use(trips),
        railway.capacity.copy(),
        np.minimum(railway.loading_rate, _INSTANT),
        np.array(railway.hours, order="C"),
        railway.path_hours.copy(),
        railway.passes.copy(),
        railway.calls @ (1 << np.arange(len(railway.stops))),
        np.array(cost, order="C"),
        (cost / railway.capacity[:, None]).min(axis=(1, 2)),
        turns,
        float(turns.min()),
        float(railway.capacity.max()),
        np.array(-railway.min_trips, order="C"),
        np.array(railway.hours, order="C"),
        np.array(railway.segment_capacity, order="C"),
        np.zeros((periods, trains, sets)),
        np.zeros((periods, sets)),
        np.zeros(sets),
        np.zeros((periods, 2)),
        np.zeros((_LOG_SIZE, 4), np.int64),
        np.zeros(5),
    )
    _load_trips(fleet, np.array(trips, order="C"))
    return fleet


@lean
def _load_trips(fleet: Fleet, trips: Array) -> None:
    for period in range(trips.shape[0]):
        for train in range(trips.shape[1]):
            for path in range(trips.shape[2]):
                _add_trips(fleet, period, train, path, trips[period, train, path])


@inline
def _find_loadable_mass(fleet: Fleet, train: int, spare: float) -> float:
    return (max(spare, 0.0) + 1e-100) * fleet.rate[train]


@lean
def _add_trips(fleet: Fleet, period: int, train: int, path: int, more: int) -> None:
    fleet.trips[period, train, path] += more
    fleet.extra[period, train] += more
    for segment in range(fleet.passes.shape[1]):
        fleet.free[period, segment] -= more * fleet.passes[path, segment]
    before, spare = _find_loadable_mass(fleet, train, fleet.spare[period, train]), fleet.hours[period, train]
    for each in range(len(fleet.path_hours)):
        spare -= fleet.trips[period, train, each] * fleet.path_hours[each]
    fleet.spare[period, train], after = spare, _find_loadable_mass(fleet, train, spare)
    reach, room = fleet.reach[period, train], fleet.room[period]
    for stops in range(len(room)):
        old = reach[stops]
        reach[stops] += more * fleet.capacity[train] if stops & fleet.stops[path] else 0.0
        room[stops] += min(reach[stops], after) - min(old, before)


@inline
def _add_logged_trips(fleet: Fleet, period: int, train: int, path: int, more: int) -> None:
    entry = fleet.log[int(fleet.tally[LOGGED])]
    entry[0], entry[1], entry[2], entry[3] = period, train, path, more
    fleet.tally[LOGGED] += 1
    fleet.tally[COST] += more * fleet.cost[period, train, path]
    fleet.tally[SAVING] += more * fleet.capacity[train] * fleet.refund[period] * fleet.tally[REFUNDED]
    _add_trips(fleet, period, train, path, more)


@inline
def _fits(fleet: Fleet, period: int, train: int, path: int, more: int) -> bool:
    """Whether a train is in use, and has the hours and the room on segments for `more` trips on a path."""
    slack = 0.5 * TOLERANCE * fleet.hours[period, train]
    if not fleet.is_used[period, train] or more * fleet.path_hours[path] > fleet.spare[period, train] + slack:
        return False
    fits = True
    for segment in range(fleet.passes.shape[1]):
        fits &= more * fleet.passes[path, segment] <= max(fleet.free[period, segment], 0.0)
    return fits


@inline
def _find_worst_stops(fleet: Fleet, period: int) -> tuple[float, int]:
    """How much is stranded, and the set of stops that shows it."""
    most, worst = 0.0, 0
    for stops in range(1, len(fleet.waiting)):
        if fleet.waiting[stops] - fleet.room[period, stops] > most:
            most, worst = fleet.waiting[stops] - fleet.room[period, stops], stops
    return most, worst


@inline
def _find_extra_room(fleet: Fleet, period: int, train: int, path: int, more: int, stops: int) -> float:
    """How much more the trains could take from a set of stops with so many more trips."""
    reach, spare = fleet.reach[period, train, stops], fleet.spare[period, train]
    farther = reach + (more * fleet.capacity[train] if stops & fleet.stops[path] else 0.0)
    after = min(farther, _find_loadable_mass(fleet, train, spare - more * fleet.path_hours[path]))
    return after - min(reach, _find_loadable_mass(fleet, train, spare))


@inline
def _is_needless(fleet: Fleet, period: int, train: int, path: int, stranded: float) -> bool:
    """Whether one trip can be dropped without stranding more than `stranded`."""
    if fleet.trips[period, train, path] == 0 or fleet.extra[period, train] <= 0:
        return False
    for stops in range(len(fleet.waiting) - 1, 0, -1):
        if (
            fleet.waiting[stops] - fleet.room[period, stops] - _find_extra_room(fleet, period, train, path, -1, stops)
            > stranded
        ):
            return False
    return True


@lean
def refit_trips(fleet: Fleet, period: int, loads: Array, eased: int, random: Array) -> None:
    """Fit a period's trips to [stop] loads, and set what the trial strands.

    Only trips that call at the set of stops `eased` may be dropped, and -1 stands for all stops.
    """
    trains, paths, full = fleet.trips.shape[1], fleet.trips.shape[2], len(fleet.log) - 16
    for stop in range(len(loads)):
        for stops in range(1 << stop):
            fleet.waiting[(1 << stop) + stops] = fleet.waiting[stops] + loads[stop] * (1 - 0.5 * TOLERANCE)
    stranded, worst = _find_worst_stops(fleet, period)
    train, path = below(random, trains), below(random, paths)
    for _ in range(trains if eased else 0):
        train = train + 1 if train + 1 < trains else 0
        for _ in range(paths if fleet.extra[period, train] > 0 else 0):
            path = path + 1 if path + 1 < paths else 0
            while eased & fleet.stops[path] and _is_needless(fleet, period, train, path, stranded):
                if fleet.tally[LOGGED] >= full:
                    break
                _add_logged_trips(fleet, period, train, path, -1)
                stranded, worst = _find_worst_stops(fleet, period)
    while stranded > 0 and fleet.tally[LOGGED] < full:
        best, best_train, best_path = np.inf, -1, -1
        for train in range(trains):
            for path in range(paths if fleet.is_used[period, train] else 0):
                if worst & fleet.stops[path] and fleet.path_hours[path] <= fleet.spare[period, train] * (1 + TOLERANCE):
                    gain = _find_extra_room(fleet, period, train, path, 1, worst)
                    cost = (fleet.cost[period, train, path] + 1e-9 * fleet.path_hours[path]) / gain
                    if gain > 0 and cost < best and _fits(fleet, period, train, path, 1):
                        best, best_train, best_path = cost, train, path
        if best_train < 0:
            break
        _add_logged_trips(fleet, period, best_train, best_path, 1)
        stranded, worst = _find_worst_stops(fleet, period)
    fleet.stranded[period, 1] = stranded


@inline
def reroute_trips(fleet: Fleet, period: int, random: Array) -> bool:
    """Move a few random trips of a period to another train or path, until `settle_trips` keeps or undoes that.

    Returns False if a train is left with fewer than its least trips.
    """
    trains, paths = fleet.trips.shape[1], fleet.trips.shape[2]
    start, train, path = below(random, trains * paths), 0, 0
    for offset in range(trains * paths):
        train, path = divmod((start + offset) % (trains * paths), paths)
        if fleet.trips[period, train, path]:
            break
    _add_logged_trips(fleet, period, train, path, -min(below(random, 5), fleet.trips[period, train, path]))
    other = train if below(random, 3) == 0 else below(random, trains)
    path, more = path if below(random, 2) else below(random, paths), below(random, 5)
    if _fits(fleet, period, other, path, more):
        _add_logged_trips(fleet, period, other, path, more)
    return fleet.extra[period, train] >= 0 or not fleet.is_used[period, train]


@inline
def settle_trips(fleet: Fleet, keep: bool) -> None:
    """Keep or undo a trial's changes."""
    for change in range(0 if keep else int(fleet.tally[LOGGED])):
        entry = fleet.log[change]
        _add_trips(fleet, entry[0], entry[1], entry[2], -entry[3])
    for period in range(len(fleet.stranded)):
        fleet.stranded[period, 1 - keep] = fleet.stranded[period, 0 + keep]
    fleet.tally[LOGGED] = fleet.tally[COST] = fleet.tally[SAVING] = 0.0


@lean
def refit_all_trips(fleet: Fleet, loads: Array, random: Array) -> None:
    """Fit the trips of every period to [period, stop] loads, and keep them."""
    for period in range(len(loads)):
        refit_trips(fleet, period, loads[period], -1, random)
        settle_trips(fleet, True)
