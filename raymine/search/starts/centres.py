"""Moves the clusters' centres to where destinations part.

k-means spreads its centres over all values, though most rock is plainly ore or plainly waste. At the relaxation's
prices a lot of rock has a value at each destination, and its regret is what it loses by going where its cluster does.
Annealing the centres lowers the regret of a sample of what is mined. The prices are shaken, since a plan's will differ.
"""

import numpy as np

from raymine.jit import Array
from raymine.model.clusters import Clusters
from raymine.model.flowsheet import Flowsheet
from raymine.search.budget import Budget
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.lots import Lots, find_best_routes
from raymine.search.starts.regret import Sample, anneal_centres

_MOST_LOTS, _COPIES = 20_000, 8  # in a sample; and of each lot, on average, where there are few
_MISSED = 0.3  # the most by which a grade band's price rises, as a share of its penalty
_LEAST_LOTS = 100  # of fewer, the relaxation says little
_PRICE_SETS, _PRICE_SPREAD, _RATE_SPREAD = 8, 0.25, 0.02  # the spreads are of logarithms
_MOVES, _MOVES_RANGE = 200, (1500, 5000)  # for each centre, and for a material
_FORBIDDING = 1e7  # times a small regret
_NEGLIGIBLE = 5e-5  # of the objective


def list_placeable_materials(flowsheet: Flowsheet, clusters: dict[int, Clusters]) -> list[int]:
    """The materials whose centres may move. The relaxation mixes nothing, so sees no use in sorting between piles."""
    choices = {number: flowsheet.materials[number].to for number, own in clusters.items() if len(own.centres) > 1}
    return [
        number
        for number, names in choices.items()
        if len(names) > 1 and sum(flowsheet.nodes[name].pile is not None for name in names) < 2
    ]


def place_centres(relaxation: Relaxation, clusters: dict[int, Clusters], budget: Budget) -> dict[int, Clusters]:
    """As many centres as before. If none moves, it returns `clusters` itself."""
    if not relaxation.is_feasible:  # its prices would be those of a breach
        return clusters
    numbers, rng, moved = (
        list_placeable_materials(relaxation.relaxed.problem.flowsheet, clusters),
        np.random.default_rng(0),
        {},
    )
    for done, number in enumerate(numbers):
        centres, scale = clusters[number]
        part = budget.part(1 / (len(numbers) - done), np.clip(_MOVES * len(centres), *_MOVES_RANGE))
        if not part.is_over() and (sample := _sample(relaxation, number, scale, rng)):
            found = anneal_centres(sample, centres / scale, _NEGLIGIBLE * abs(relaxation.objective), part, rng)
            if found is not None:
                moved[number] = Clusters(found[np.lexsort(found.T[::-1])] * scale, scale)
    return clusters | moved if moved else clusters


def _sample(relaxation: Relaxation, material: int, scale: Array, rng: np.random.Generator) -> Sample | None:
    """Each lot is a block in one realisation. Together they have the regret of all that is mined, on average."""
    relaxed, problem = relaxation.relaxed, relaxation.relaxed.problem
    mine = problem.mine(problem.flowsheet.materials[material].mine)
    block, realisation = np.nonzero(problem.material[mine.blocks] == material)
    block, place = block + mine.blocks.start, np.full(problem.block_count, -1)
    place[relaxed.blocks] = np.arange(len(relaxed.blocks))
    share = np.append(relaxation.mined[-1].clip(min=0), 0.0)[place[block]] * (realisation < mine.searched)
    if np.count_nonzero(share) < _LEAST_LOTS:
        return None
    count = min(_MOST_LOTS, _COPIES * int(np.count_nonzero(share)))
    drawn = rng.choice(len(share), count, p=share / share.sum())
    mined = relaxation.mined[:, place[block[drawn]]]
    period = (mined >= rng.uniform(size=count) * mined[-1]).argmax(axis=0)
    setting = rng.integers(_PRICE_SETS, size=count) * problem.periods + period
    points, amounts = problem.features[material][drawn] / scale, problem.amounts[block[drawn], realisation[drawn]]

    rich = np.average(amounts, axis=0, weights=(points**2).sum(axis=1) + 1e-9)
    rates = np.concatenate([_rates(relaxation, material, rich, each) for each in _shaken(relaxation, rng)])
    value = np.einsum("lda,la->ld", (rates * rng.lognormal(0, _RATE_SPREAD, rates.shape))[setting], amounts)
    first, last = relaxed.routes.network.first_option[material : material + 2]
    closed = np.tile(np.where(relaxed.routes.network.is_open[first:last].T, 0.0, np.inf), (_PRICE_SETS, 1))
    regret = np.where(closed[setting], 0.0, (value - closed[setting]).max(axis=1, keepdims=True) - value)
    if (regret > 0).any():  # a cost that forbids a destination would leave its rounding errors in the sums
        regret = regret.clip(max=_FORBIDDING * np.quantile(regret[regret > 0], 0.1))
    regret *= share.sum() / mine.searched / count
    return (
        Sample(*map(np.ascontiguousarray, (points.T, setting, regret, closed))) if np.isfinite(regret).all() else None
    )


def _shaken(relaxation: Relaxation, rng: np.random.Generator) -> Array:
    """[set, period, term]. A grade band that holds on average has no price, but single scenarios will miss it."""
    model, targets = relaxation.relaxed.model, relaxation.relaxed.problem.flowsheet.targets
    shape = _PRICE_SETS, 1, len(model.terms)
    is_band = np.array([term.name in targets and targets[term.name].per is not None for term in model.terms], bool)
    rise = _MISSED * rng.uniform(size=shape) ** 2 * np.where(is_band & np.isfinite(model.penalty), model.penalty, 0.0)
    return np.minimum(relaxation.prices * rng.lognormal(0, _PRICE_SPREAD, shape) + rise, model.penalty)


def _rates(relaxation: Relaxation, material: int, typical: Array, prices: Array) -> Array:
    """[period, destination, attribute]: what a unit earns there, if it does not overflow and goes on like `typical`."""
    routes, width = relaxation.relaxed.routes, len(typical)
    network, priced = routes.network, routes.priced(prices)
    units = Lots(np.arange(width + 1), np.zeros(width, np.int64), np.eye(width), np.array([material]), typical[None], 1)
    options, rates = np.arange(*network.first_option[material : material + 2]), []
    for option in options:
        is_open, arrival = network.is_open.copy(), network.children[network.first_child[option], 0]
        is_open[options] = (options == option)[:, None]
        is_open[network.first_option[arrival] + 1 : network.first_option[arrival + 1]] = False
        rates.append(find_best_routes(network._replace(is_open=is_open), priced, units)[1])
    return np.stack(rates, axis=1)
