"""The railway from the mines to the port: its segments, its round trips and its fleet."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raymine.errors import Place
from raymine.jit import Array

TRANSPORT = "transport"  # its name among the locations of a result
PORT = "port"  # the place at which every path begins and ends
MOST_STOPS = 12  # every set of them is a limit on the loads


class Loading(NamedTuple):
    """Where a mine or a node puts on trains what it sends to the port."""

    stop: int
    cost: Array  # [period]: of a unit of mass


@dataclass(frozen=True, kw_only=True)
class Transport:
    place: Place
    port: tuple[str, ...]  # the nodes there
    stops: tuple[str, ...]  # the places at which anything is loaded
    loading: dict[str, Loading]  # by mine or node
    segments: tuple[tuple[str, str], ...]
    segment_hours: Array  # [segment]
    segment_capacity: Array  # [period, segment]: passes, both ways together
    paths: dict[str, tuple[str, ...]]  # the places on each, from the port to the port
    trip_cost: Array  # [period, path]
    trains: tuple[str, ...]
    capacity: Array  # [train]: the mass that a trip takes
    loading_rate: Array  # [train]: mass per hour; infinite if loading takes no time
    hours: Array  # [period, train]
    fixed_cost: Array  # [period, train]
    min_trips: Array  # [period, train]
    unused_penalty: Array  # [period]

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of a plan's trips: periods, trains and paths."""
        return len(self.hours), len(self.trains), len(self.paths)

    @cached_property
    def passes(self) -> Array:
        """[path, segment]: how often a trip passes it."""
        number = {frozenset(ends): index for index, ends in enumerate(self.segments)}
        passes = np.zeros((len(self.paths), len(self.segments)))
        for row, places in zip(passes, self.paths.values(), strict=True):
            np.add.at(row, [number[frozenset(places[at : at + 2])] for at in range(len(places) - 1)], 1.0)
        return passes

    @cached_property
    def path_hours(self) -> Array:
        return self.passes @ self.segment_hours

    @cached_property
    def calls(self) -> Array:
        """[path, stop] bool."""
        return np.array([[stop in places for stop in self.stops] for places in self.paths.values()])

    @cached_property
    def stop_sets(self) -> Array:
        """[set, stop] bool: every set of stops. A set's number has a bit for each stop in it."""
        return (np.arange(2 ** len(self.stops))[:, None] >> np.arange(len(self.stops))) & 1 > 0

    @cached_property
    def serves(self) -> Array:
        """[path, set] bool: whether it calls at any stop of the set."""
        return self.calls @ self.stop_sets.T

    def segment_name(self, segment: int) -> str:
        return " to ".join(self.segments[segment])


def in_use(trips: Array) -> Array:
    """[period, train] bool: a train is in use from its first trip on."""
    return np.logical_or.accumulate(trips.any(axis=2), axis=0)
