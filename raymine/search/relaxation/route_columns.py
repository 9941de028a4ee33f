"""A pool of alternative routes, which become columns of the master programme in `scenario_routes.py`.

There each cell follows its best routes. An alternative lets the programme shift some of a group's material to another
route, at the difference in what the two earn and use.
"""

import numpy as np

from raymine.jit import Array
from raymine.search.relaxation.lots import sum_group_usage
from raymine.search.relaxation.partition import Cells
from raymine.search.relaxation.problem import RelaxedProblem

_MOST_PER_OWNER = 6  # alternatives that are offered for one owner


class RouteColumns:
    """The routes that have been best at some prices.

    Each belongs to an owner: a shared group that is mined in a period, numbered `period * groups + group`. A route is
    stored as what the owner's sample earns and uses on it. The sample is a fixed mass of the group's typical rock.
    """

    def __init__(self, relaxed: RelaxedProblem, most: Array) -> None:
        """`most` [shared group] is the mass of each group's sample."""
        periods, shared, self._mass = relaxed.problem.periods, relaxed.lots.shared, relaxed.problem.flowsheet.mass
        typical = relaxed.lots.typical[:shared]
        scale = np.divide(most, typical[:, self._mass], out=np.zeros(shared), where=typical[:, self._mass] > 0)
        self._relaxed, self._whole = relaxed, np.where(most > 0, most, np.inf)
        self._samples = np.tile(np.eye(shared)[:, :, None] * typical * scale[:, None], (periods, 1, 1))
        self._routes, self._owner = np.zeros((0, periods, 1 + len(relaxed.model.terms))), np.zeros(0, np.int64)

    def learn(self, choice: Array) -> None:
        """Add the routes of some [group, period, station] choices to the pool, unless it has them already."""
        usage = self._sum_usage(choice)
        routes, owner = np.concatenate([self._routes, usage]), np.concatenate([self._owner, np.arange(len(usage))])
        checksum = (routes.reshape(len(owner), -1) * np.sqrt(2.0 + np.arange(routes[0].size))).sum(axis=1)
        kept = np.unique(owner + 1j * checksum, return_index=True)[1]
        self._routes, self._owner = routes[kept], owner[kept]

    def find_near(self, choice: Array, prices: Array, reach: Array) -> tuple[Array, Array]:
        """The routes that could beat those of `choice` if the prices moved by at most `reach`, both [period, term].

        Returns their [route] owners, and the [route, period, row] change from taking them instead.
        """
        change = self._routes - self._sum_usage(choice)[self._owner]
        loss = (change[..., 1:] * prices).sum(axis=(1, 2)) - change[..., 0].sum(axis=1)
        swing = (np.abs(change[..., 1:]) * reach).sum(axis=(1, 2))
        others = np.flatnonzero((loss < swing) & (swing > 0))
        others = others[np.lexsort((loss[others] / swing[others], self._owner[others]))]
        owner = self._owner[others]
        is_near = np.arange(len(owner)) - np.searchsorted(owner, owner) < _MOST_PER_OWNER
        return owner[is_near], change[others[is_near]]

    def find_shares(self, owners: Array, cells: Cells, totals: Array) -> Array:
        """[cell, owner]: the share of each owner's sample that the cell holds.

        `totals` [cell, shared group, attribute] are the cells' amounts.
        """
        period, group = np.divmod(owners, totals.shape[1])
        return (totals[:, group, self._mass] / self._whole[group]).clip(min=0) * (cells.period[:, None] == period)

    def _sum_usage(self, choice: Array) -> Array:
        """[owner, period, row]: what each owner's sample earns and uses under some choices."""
        routes, lots = self._relaxed.routes, self._relaxed.lots
        return sum_group_usage(routes, lots, choice, np.arange(len(self._samples)) // lots.shared, self._samples)
