"""The cost and the feasibility of a plan's train trips.

Which train takes which block changes no cost, so a plan does not say. The loads fit if and only if no set of stops has
more than the trains that call there can take (the cuts of a maximum flow from stops through trips to trains). A load
that does not fit is *stranded*.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from raymine.errors import listed
from raymine.jit import Array
from raymine.model.flowsheet import TOLERANCE, Flowsheet
from raymine.model.transport import Transport, in_use

_BATCH = 1 << 20  # pairs of a set of stops and a scenario that are worked out at once


class Breach(NamedTuple):
    """A limit of the railway that is broken in one period."""

    name: str  # its name among the deviations
    side: str  # "under" or "over"
    amount: Array  # by how much: [scenario], or one number for all
    size: float  # of the limit
    sentence: str  # for the user


def trips_cash(transport: Transport, trips: Array) -> Array:
    """[period]: the undiscounted cost of [period, train, path] trips and of the trains in use, as a negative number."""
    running = (trips.sum(axis=1) * transport.trip_cost).sum(axis=1)
    return -running - (in_use(trips) * transport.fixed_cost).sum(axis=1)


def loading_room(transport: Transport, trips: Array) -> Array:
    """[period, train]: the mass that it can load in the hours that its [period, train, path] trips leave."""
    spare = np.maximum(transport.hours - trips @ transport.path_hours, 0.0)
    is_timed = np.isfinite(transport.loading_rate)
    return np.where(is_timed, spare * np.where(is_timed, transport.loading_rate, 0.0), np.inf)


class RailAccounts:
    """The costs and limits of [period, train, path] trips. By period, it has their `cash` and their `capacity`."""

    def __init__(self, transport: Transport, trips: Array) -> None:
        self.transport, self.trips = transport, trips
        self.cash = trips_cash(transport, trips)
        self.capacity = trips.sum(axis=2) @ transport.capacity  # [period]
        self._room, self._in_use = loading_room(transport, trips), in_use(trips)

    def discounted_cost(self, flowsheet: Flowsheet) -> float:
        """The cost of the trips if they ran empty. `accounts.settle` refunds the penalty for each unit loaded."""
        emptiness = self.transport.unused_penalty * self.capacity
        return float(emptiness @ flowsheet.risk_discount - self.cash @ flowsheet.discount)

    def count_broken_periods(self, loads: Array) -> int:
        """How many periods strand some of [period, stop] loads, or break a limit of the railway."""
        return sum(any(self.breaches(at, *self.stranded(at, own[:, None]))) for at, own in enumerate(loads))

    def stranded(self, period: int, loads: Array) -> tuple[Array, int]:
        """[scenario]: how much of the [stop, scenario] loads no train can take.

        Also returns the most overloaded set of stops in the worst scenario, as a row of the transport's `stop_sets`.
        """
        transport = self.transport
        reach = (self.trips[period] * transport.capacity[:, None]) @ transport.serves
        room = np.minimum(reach, self._room[period, :, None]).sum(axis=0)[:, None] * (1 + TOLERANCE) + TOLERANCE
        step = _BATCH // len(room)
        parts = [
            (transport.stop_sets @ loads[:, at : at + step] - room).max(axis=0) for at in range(0, len(loads.T), step)
        ]
        left = np.concatenate(parts).clip(min=0)
        return left, int((transport.stop_sets @ loads[:, left.argmax()] - room[:, 0]).argmax())

    def breaches(self, period: int, stranded: Array, worst: int) -> Iterator[Breach]:
        """Every limit that is broken in a period. `stranded` and `worst` are what the method `stranded` returns."""
        transport, trips, when = self.transport, self.trips[period], f"In period {period + 1},"
        if stranded.any():
            stops = listed(np.array(transport.stops)[transport.stop_sets[worst]])
            extent = f", at worst, in {np.count_nonzero(stranded)} of {len(stranded)} scenarios" * (len(stranded) > 1)
            cause = "have no room or no time to load"
            sentence = (
                f"{when} the trains that call at {stops} {cause} {stranded.max():,.6g} of what waits there{extent}."
            )
            yield Breach("stranded", "over", stranded, transport.capacity.max(), sentence)
        for train, name in enumerate(transport.trains):
            hours, most = trips[train] @ transport.path_hours, transport.hours[period, train]
            if hours > most * (1 + TOLERANCE):
                sentence = f"{when} the train {name} travels for {hours:,.6g} hours and has {most:,.6g}."
                yield Breach(f"{name}.hours", "over", np.array(hours - most), most, sentence)
            count, least = trips[train].sum(), transport.min_trips[period, train]
            if self._in_use[period, train] and count < least:
                sentence = f"{when} the train {name} is in use and makes {count} trips, short of its {least:g}."
                yield Breach(f"{name}.min_trips", "under", np.array(least - count), least, sentence)
        passes, limits = trips.sum(axis=0) @ transport.passes, transport.segment_capacity[period]
        for segment in np.flatnonzero(passes > limits).tolist():
            name, count, most = transport.segment_name(segment), passes[segment], limits[segment]
            sentence = f"{when} the segment from {name} is passed {count:g} times, over its capacity of {most:g}."
            yield Breach(f"{name}.capacity", "over", np.array(count - most), most, sentence)
