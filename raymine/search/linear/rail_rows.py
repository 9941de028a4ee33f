"""The trains' part of an integer programme: equations 19 to 25 of LaRoche-Boisvert (2020), with loads by stop."""

import numpy as np

from raymine.jit import Array
from raymine.model.flowsheet import Flowsheet
from raymine.model.transport import in_use
from raymine.search.linear.highs import Model


class RailRows:
    """Adds the trips of some periods to a model. Those of earlier periods are as in `trips`, which is also the start.

    `carried` [period, stop] are rows that equal 0 and hold what the trains take, in units of `unit`. The caller
    subtracts the loads. `trips` and `use` are columns.
    """

    def __init__(self, model: Model, flowsheet: Flowsheet, trips: Array, periods: range, whole: bool = True) -> None:
        railway, own = flowsheet.transport, slice(periods.start, periods.stop)
        assert railway is not None
        self.unit = float(railway.capacity.max())
        hours, capacity, used = railway.hours[own], railway.capacity / self.unit, in_use(trips)
        most = np.floor(hours[:, :, None] / railway.path_hours + 1e-9)
        self.trips = model.add_table(trips[own], whole, 0.0, most)
        self.use = model.add_table(used[own], True, used[periods.start - 1] * (periods.start > 0), 1.0)
        path, stop = np.nonzero(railway.calls)
        loads = model.add_table(np.zeros((*hours.shape, len(path))), False, 0.0, np.inf)

        discount, emptiness = (
            flowsheet.discount[own],
            (railway.unused_penalty * flowsheet.risk_discount)[own] * self.unit,
        )
        running = (railway.trip_cost[own] * discount[:, None])[:, None, :]
        model.gain(self.trips, -running - np.outer(emptiness, capacity)[:, :, None])
        model.gain(self.use, -railway.fixed_cost[own] * discount[:, None])
        model.gain(loads, emptiness[:, None, None])

        self.carried = model.add_row_table(np.zeros((len(periods), len(railway.stops))), 0.0)
        model.put(self.carried[:, None, stop], loads, 1.0)
        rows = model.add_row_table(-np.inf, railway.segment_capacity[own])
        model.put(rows[:, None, None, :], self.trips[..., None], railway.passes)
        rows = model.add_row_table(-np.inf, 0.0 * hours)
        model.put(rows[..., None], self.trips, railway.path_hours)
        model.put(rows[..., None], loads, self.unit / railway.loading_rate[:, None])
        model.put(rows, self.use, -hours)
        rows = model.add_row_table(-np.inf, 0.0 * most)
        model.put(rows[:, :, path], loads, 1.0)
        model.put(rows, self.trips, -capacity[:, None])
        rows = model.add_row_table(0.0 * hours, np.inf)
        model.put(rows[..., None], self.trips, 1.0)
        model.put(rows, self.use, -railway.min_trips[own])
        rows = model.add_row_table(0.0 * hours[1:], np.inf)
        model.put(rows, self.use[1:], 1.0)
        model.put(rows, self.use[:-1], -1.0)
