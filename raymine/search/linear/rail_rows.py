"""The columns and rows of the trains in an integer programme.

They are equations 19 to 25 of LaRoche-Boisvert (2020), with the loads counted by stop.
"""

import numpy as np

from raymine.jit import Array
from raymine.model.flowsheet import Flowsheet
from raymine.model.transport import in_use
from raymine.search.linear.highs import Model


class RailRows:
    """Adds the trains of some periods to a model, with their costs and limits.

    - `trips` [period, train, path] are the columns that count trips.
    - `use` [period, train] are binary columns: whether the train is in use. Once it is, it stays so.
    - `carried` [period, stop] are rows that must equal 0. They hold the mass that the trains take from each stop, and
      the caller subtracts the mass that waits there.
    - `unit` is the mass in which those rows count: the capacity of the largest train.
    """

    def __init__(self, model: Model, flowsheet: Flowsheet, trips: Array, periods: range, whole: bool = True) -> None:
        """`trips` [period, train, path] covers all periods. It fixes those before `periods`, and is the start in them.

        Unless `whole`, trips may be fractions.
        """
        railway, own = flowsheet.transport, slice(periods.start, periods.stop)
        assert railway is not None
        self.unit = float(railway.capacity.max())
        hours, capacity, used = railway.hours[own], railway.capacity / self.unit, in_use(trips)
        most = np.floor(hours[:, :, None] / railway.path_hours + 1e-9)
        self.trips = model.add_table(trips[own], whole, 0.0, most)
        self.use = model.add_table(used[own], True, used[periods.start - 1] * (periods.start > 0), 1.0)
        path, stop = np.nonzero(railway.calls)
        loads = model.add_table(np.zeros((*hours.shape, len(path))), False, 0.0, np.inf)

        # A trip pays the penalty on all its capacity, and each load earns back the part that it fills.
        discount = flowsheet.discount[own]
        unused_penalty = (railway.unused_penalty * flowsheet.risk_discount)[own] * self.unit
        running = (railway.trip_cost[own] * discount[:, None])[:, None, :]
        model.gain(self.trips, -running - np.outer(unused_penalty, capacity)[:, :, None])
        model.gain(self.use, -railway.fixed_cost[own] * discount[:, None])
        model.gain(loads, unused_penalty[:, None, None])

        self.carried = model.add_row_table(np.zeros((len(periods), len(railway.stops))), 0.0)
        model.put(self.carried[:, None, stop], loads, 1.0)
        # The passes over each segment of track are limited.
        rows = model.add_row_table(-np.inf, railway.segment_capacity[own])
        model.put(rows[:, None, None, :], self.trips[..., None], railway.passes)
        # Running and loading fit into the hours of a train that is in use.
        rows = model.add_row_table(-np.inf, 0.0 * hours)
        model.put(rows[..., None], self.trips, railway.path_hours)
        model.put(rows[..., None], loads, self.unit / railway.loading_rate[:, None])
        model.put(rows, self.use, -hours)
        # The loads on a path fit into its trips.
        rows = model.add_row_table(-np.inf, 0.0 * most)
        model.put(rows[:, :, path], loads, 1.0)
        model.put(rows, self.trips, -capacity[:, None])
        # A train in use makes at least `min_trips`.
        rows = model.add_row_table(0.0 * hours, np.inf)
        model.put(rows[..., None], self.trips, 1.0)
        model.put(rows, self.use, -railway.min_trips[own])
        # A train stays in use.
        rows = model.add_row_table(0.0 * hours[1:], np.inf)
        model.put(rows, self.use[1:], 1.0)
        model.put(rows, self.use[:-1], -1.0)
