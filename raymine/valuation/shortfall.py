"""Railway capacity: the most that the trains can carry, their bottleneck, and any shortfall of the port's demand."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from raymine.errors import listed
from raymine.jit import Array
from raymine.model.flowsheet import Flowsheet
from raymine.model.result import Figures
from raymine.model.supply import demands
from raymine.model.transport import TRANSPORT, Transport

_NOTABLE = 0.005  # the share of a period's demand from which a shortfall is reported


class Throughput(NamedTuple):
    """The most mass that the railway can carry in a period, and what limits it."""

    mass: float
    trains: tuple[str, ...]  # whose hours limit it
    segments: tuple[str, ...]  # whose capacity limits it

    @property
    def bottleneck(self) -> str:
        """Those trains and segments, as a phrase for a message."""
        parts = [f"the hours of {listed(self.trains)}"] * bool(self.trains)
        return " and ".join(parts + [f"the segment from {segment}" for segment in self.segments])


class Shortfall(NamedTuple):
    """A period, counted from 0, in which the port gets less mass than it demands."""

    period: int
    demand: float
    delivered: float  # on average over the scenarios
    most: Throughput  # with the plan's shares of the stops


def throughput(transport: Transport, period: int, weights: Array | None = None, mix: Array | None = None) -> Throughput:
    """The most that all trains can carry in a period, by a linear programme in which trips may be fractions.

    `weights` [stop] say how much a unit of mass from each stop counts. `mix` [stop] fixes the stops' shares of the
    mass.
    """
    from scipy.optimize import linprog

    train, path, stop = np.nonzero(np.broadcast_to(transport.calls, (len(transport.trains), *transport.calls.shape)))
    size, limited = transport.capacity[train], np.flatnonzero(np.isfinite(transport.segment_capacity[period]))
    hours = transport.path_hours[path] + size / transport.loading_rate[train]
    rows = np.vstack(
        [(train == np.arange(len(transport.trains))[:, None]) * hours, transport.passes[path][:, limited].T]
    )
    limits = np.append(transport.hours[period], transport.segment_capacity[period, limited])
    worth = size * (1.0 if weights is None else weights[stop])
    shares = None if mix is None else ((stop == np.arange(len(mix))[:, None]) - mix[:, None]) * size / size.max()
    found = linprog(-worth / size.max(), rows, limits, shares, None if mix is None else 0 * mix)
    binds, count = found.ineqlin.marginals < -1e-12, len(transport.trains)
    trains = tuple(name for name, flag in zip(transport.trains, binds, strict=False) if flag)
    return Throughput(float(worth @ found.x), trains, tuple(map(transport.segment_name, limited[binds[count:]])))


def throughputs(transport: Transport, weights: Array | None = None) -> list[Throughput]:
    """The `throughput` of each period."""
    limits = np.hstack([transport.hours, transport.segment_capacity])
    _, first, alike = np.unique(limits, axis=0, return_index=True, return_inverse=True)
    found = [throughput(transport, period, weights) for period in first]
    return [found[kind] for kind in alike]


def fleet_warnings(flowsheet: Flowsheet) -> Iterator[str]:
    """Warnings of a demand that the trains cannot carry, and of trains with too few hours for their `min_trips`."""
    if not (transport := flowsheet.transport):
        return
    demand = np.sum([np.zeros(flowsheet.periods), *demands(flowsheet).values()], axis=0)
    for period, most in enumerate(throughputs(transport) if demand.any() else ()):
        if most.mass < demand[period] * (1 - 1e-9):
            yield transport.place.say(
                f"can carry at most {most.mass:,.0f} in period {period + 1}, {demand[period] - most.mass:,.0f} "
                f"short of the port's demand. The bottleneck is {most.bottleneck}. Raise that, or lower the demand."
            )
    quickest = transport.path_hours.min()
    for name, hours, least in zip(transport.trains, transport.hours.T, transport.min_trips.T, strict=True):
        is_short = least * quickest > hours * (1 + 1e-9)
        for period in np.flatnonzero(is_short & np.logical_or.accumulate(hours >= quickest))[-1:]:
            yield transport.place.say(
                f"cannot use `{name}` up to period {period + 1}, whose {hours[period]:,g} hours are too few for its "
                f"{least[period]:g} `min_trips`. Give those by period."
            )


def shortfalls(flowsheet: Flowsheet, figures: Figures) -> list[Shortfall]:
    """The periods in which the port gets too little, and no trips could carry its demand from the plan's stops."""
    wanted, mass, found = demands(flowsheet), flowsheet.attributes[flowsheet.mass], []
    if not (transport := flowsheet.transport) or not wanted:
        return []
    demand = np.sum(list(wanted.values()), axis=0)
    delivered = np.sum([np.minimum(figures.profiles[name, mass][:, 0], own) for name, own in wanted.items()], axis=0)
    loads = np.column_stack([figures.profiles[TRANSPORT, f"from.{stop}.{mass}"][:, 0] for stop in transport.stops])
    for period in np.flatnonzero(delivered < demand * (1 - _NOTABLE)).tolist():
        most = throughput(transport, period, mix=loads[period] / loads[period].sum() if loads[period].any() else None)
        if most.mass < demand[period]:
            found.append(Shortfall(period, demand[period], delivered[period], most))
    return found


def shortfall_notes(flowsheet: Flowsheet, figures: Figures) -> Iterator[str]:
    """A note for the user on each of the `shortfalls`."""
    for period, demand, delivered, most in shortfalls(flowsheet, figures):
        yield (
            f"In period {period + 1} the port gets {delivered:,.0f} of its demand of {demand:,.0f}, a shortfall of "
            f"{demand - delivered:,.0f}. The bottleneck is {most.bottleneck}."
        )
