"""Other routes for a group's material than its best, which let a programme with prices by scenario shift some of it."""

import numpy as np

from raymine.jit import Array
from raymine.search.relaxation.lots import sum_cell_usage
from raymine.search.relaxation.partition import Cells
from raymine.search.relaxation.problem import RelaxedProblem
from raymine.search.relaxation.stages import make_stages

_MOST = 6  # for one owner


class RouteColumns:
    """The routes that have been best at some prices. Each has an owner: a period and a shared group, as one number."""

    def __init__(self, relaxed: RelaxedProblem, most: Array) -> None:
        """An owner's sample is its group's typical rock, of the mass `most`."""
        periods, shared, self._mass = relaxed.problem.periods, relaxed.lots.shared, relaxed.problem.flowsheet.mass
        typical = relaxed.lots.typical[:shared]
        scale = np.divide(most, typical[:, self._mass], out=np.zeros(shared), where=typical[:, self._mass] > 0)
        self._relaxed, self._whole = relaxed, np.where(most > 0, most, np.inf)
        self._samples = np.tile(np.eye(shared)[:, :, None] * typical * scale[:, None], (periods, 1, 1))
        self._routes, self._owner = np.zeros((0, periods, 1 + len(relaxed.model.terms))), np.zeros(0, np.int64)

    def learn(self, choice: Array) -> None:
        usage = self._usage(choice)
        routes, owner = np.concatenate([self._routes, usage]), np.concatenate([self._owner, np.arange(len(usage))])
        mark = (routes.reshape(len(owner), -1) * np.sqrt(2.0 + np.arange(routes[0].size))).sum(axis=1)
        kept = np.unique(owner + 1j * mark, return_index=True)[1]
        self._routes, self._owner = routes[kept], owner[kept]

    def near(self, choice: Array, prices: Array, reach: Array) -> tuple[Array, Array]:
        """The routes that could beat the chosen ones within reach of the prices: their owners and what they change."""
        change = self._routes - self._usage(choice)[self._owner]
        loss = (change[..., 1:] * prices).sum(axis=(1, 2)) - change[..., 0].sum(axis=1)
        swing = (np.abs(change[..., 1:]) * reach).sum(axis=(1, 2))
        others = np.flatnonzero((loss < swing) & (swing > 0))
        others = others[np.lexsort((loss[others] / swing[others], self._owner[others]))]
        owner = self._owner[others]
        is_near = np.arange(len(owner)) - np.searchsorted(owner, owner) < _MOST
        return owner[is_near], change[others[is_near]]

    def shares(self, owners: Array, cells: Cells, totals: Array) -> Array:
        """[cell, owner]: how much of the owner's sample the cell holds."""
        period, group = np.divmod(owners, totals.shape[1])
        return (totals[:, group, self._mass] / self._whole[group]).clip(min=0) * (cells.period[:, None] == period)

    def _usage(self, choice: Array) -> Array:
        """[owner, period, row]."""
        routes, lots, periods = self._relaxed.routes, self._relaxed.lots, self._relaxed.problem.periods
        no_blocks, period = np.zeros((periods, 0), np.int32), np.arange(len(self._samples)) // lots.shared
        stages, every = make_stages(np.arange(periods), periods), np.ones(periods, bool)
        return sum_cell_usage(
            routes.network, routes.usage, lots, choice, stages, no_blocks, period, self._samples, every
        )
