"""Places the centres of the clusters so that their boundaries lie where the best destination changes.

k-means spreads its centres over all grades, though most rock is plainly ore or plainly waste. Here a lot is one block
in one realisation. At the relaxation's dual prices it has a value at each destination, and its regret is what it loses
by going where its cluster goes. Annealing the centres (see `regret.py`) lowers the regret of a sample of the mined
lots. The prices are perturbed at random, since a real plan's will differ from the relaxation's.
"""

import math
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.clusters import Clusters
from raymine.model.flowsheet import Flowsheet
from raymine.search.budget import Budget
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.lots import Lots, find_best_routes
from raymine.search.starts.regret import Sample, anneal_centres


class CentreParameters(NamedTuple):
    """The sample of lots, the perturbation of its prices, and the effort."""

    most_lots: int = 20_000  # in a sample
    copies: int = 8  # of each lot in a sample, on average, where there are few
    least_lots: int = 100  # that must be mined; about fewer, the relaxation says too little
    # Prices
    price_sets: int = 8  # perturbed sets, of which each lot draws one
    price_spread: float = 0.25  # the standard deviation of the logarithm of a price's factor
    rate_spread: float = 0.02  # the same for what a unit of an attribute earns at a destination
    band_rise: float = 0.3  # the most by which a grade band's price rises, as a share of its penalty
    forbidding: float = 1e7  # times a small regret: larger regrets are capped there
    # Annealing
    moves_per_centre: int = 200  # the length of a material's run,
    moves_range: tuple[int, int] = (1500, 5000)  # within these limits
    negligible: float = 5e-5  # of the objective: a material with no more regret keeps its centres


PARAMETERS = CentreParameters()


def list_placeable_materials(flowsheet: Flowsheet, clusters: dict[int, Clusters]) -> list[int]:
    """The numbers of the materials whose centres may move: those with several clusters and several destinations.

    A material that may go to several piles is left out. The relaxation mixes nothing, so it sees no use in sorting rock
    between piles.
    """
    choices = {number: flowsheet.materials[number].to for number, own in clusters.items() if len(own.centres) > 1}
    return [
        number
        for number, names in choices.items()
        if len(names) > 1 and sum(flowsheet.nodes[name].pile is not None for name in names) < 2
    ]


def place_centres(relaxation: Relaxation, clusters: dict[int, Clusters], budget: Budget) -> dict[int, Clusters]:
    """The `clusters`, by material, with their centres moved to lower the regret at a solved relaxation's prices.

    Each material keeps its number of centres. If none moves, the result is `clusters` itself.
    """
    if not relaxation.is_feasible:  # its prices would only show the cost of breaking a hard limit
        return clusters
    numbers = list_placeable_materials(relaxation.relaxed.problem.flowsheet, clusters)

    def move_centres(done: int) -> Clusters | None:
        (centres, scale), rng = clusters[numbers[done]], np.random.default_rng(done)
        moves = np.clip(PARAMETERS.moves_per_centre * len(centres), *PARAMETERS.moves_range)
        part = budget.part(1 / math.ceil((len(numbers) - done) / budget.cores), moves)
        if part.is_over() or not (sample := _draw_sample(relaxation, numbers[done], scale, rng)):
            return None
        found = anneal_centres(sample, centres / scale, PARAMETERS.negligible * abs(relaxation.objective), part, rng)
        return None if found is None else Clusters(found[np.lexsort(found.T[::-1])] * scale, scale)

    placed = budget.map(move_centres, range(len(numbers)))
    moved = {number: own for number, own in zip(numbers, placed, strict=True) if own}
    return clusters | moved if moved else clusters


def _draw_sample(relaxation: Relaxation, material: int, scale: Array, rng: np.random.Generator) -> Sample | None:
    """A sample of a material's mined lots, or None if they are too few or their regrets are not finite.

    The regrets are scaled so that the sample's total estimates that of everything that is mined.
    """
    relaxed, problem = relaxation.relaxed, relaxation.relaxed.problem
    mine = problem.mine(problem.flowsheet.materials[material].mine)
    block, realisation = np.nonzero(problem.material[mine.blocks] == material)
    block, place = block + mine.blocks.start, np.full(problem.block_count, -1)
    place[relaxed.blocks] = np.arange(len(relaxed.blocks))
    share = np.append(relaxation.mined[-1].clip(min=0), 0.0)[place[block]] * (realisation < mine.searched)
    if np.count_nonzero(share) < PARAMETERS.least_lots:
        return None
    count = min(PARAMETERS.most_lots, PARAMETERS.copies * int(np.count_nonzero(share)))
    drawn = rng.choice(len(share), count, p=share / share.sum())
    mined = relaxation.mined[:, place[block[drawn]]]
    period = (mined >= rng.uniform(size=count) * mined[-1]).argmax(axis=0)
    setting = rng.integers(PARAMETERS.price_sets, size=count) * problem.periods + period
    points, amounts = problem.features[material][drawn] / scale, problem.amounts[block[drawn], realisation[drawn]]

    rich = np.average(amounts, axis=0, weights=(points**2).sum(axis=1) + 1e-9)
    rates = np.concatenate([_find_rates(relaxation, material, rich, each) for each in _perturb_prices(relaxation, rng)])
    value = np.einsum("lda,la->ld", (rates * rng.lognormal(0, PARAMETERS.rate_spread, rates.shape))[setting], amounts)
    first, last = relaxed.routes.network.first_option[material : material + 2]
    closed = np.tile(np.where(relaxed.routes.network.is_open[first:last].T, 0.0, np.inf), (PARAMETERS.price_sets, 1))
    regret = np.where(closed[setting], 0.0, (value - closed[setting]).max(axis=1, keepdims=True) - value)
    if (regret > 0).any():  # a cost that forbids a destination would leave its rounding errors in the sums
        regret = regret.clip(max=PARAMETERS.forbidding * np.quantile(regret[regret > 0], 0.1))
    regret *= share.sum() / mine.searched / count
    return (
        Sample(*map(np.ascontiguousarray, (points.T, setting, regret, closed))) if np.isfinite(regret).all() else None
    )


def _perturb_prices(relaxation: Relaxation, rng: np.random.Generator) -> Array:
    """[set, period, term]: the relaxation's prices, each multiplied by a random factor.

    A grade band that holds on average has no price, but single scenarios will miss it. So its price also rises.
    """
    model, targets = relaxation.relaxed.model, relaxation.relaxed.problem.flowsheet.targets
    shape = PARAMETERS.price_sets, 1, len(model.terms)
    is_band = np.array([term.name in targets and targets[term.name].per is not None for term in model.terms], bool)
    rise = (
        PARAMETERS.band_rise
        * rng.uniform(size=shape) ** 2
        * np.where(is_band & np.isfinite(model.penalty), model.penalty, 0.0)
    )
    return np.minimum(relaxation.prices * rng.lognormal(0, PARAMETERS.price_spread, shape) + rise, model.penalty)


def _find_rates(relaxation: Relaxation, material: int, typical: Array, prices: Array) -> Array:
    """[period, destination, attribute]: what one unit of a material earns at each of its destinations, at some prices.

    The unit does not overflow there, and goes on by the route that is best for the [attribute] amounts `typical`.
    """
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
