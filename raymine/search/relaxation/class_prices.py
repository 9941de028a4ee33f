"""Spreads the targets' dual prices over classes of scenarios, by projected subgradient steps.

A mill's room is worth more where the metal's price or the grade is high. With one price for all, the routes would
overfill it there for too little. The schedule is held meanwhile, and each positive price keeps its mean over the
classes, so the schedule that was best at the mean prices stays nearly best.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from raymine.jit import Array
from raymine.model.clusters import Clusters, assign_groups, group_materials
from raymine.model.problem import Problem
from raymine.search.budget import Budget
from raymine.search.linear.linearise import LinearModel
from raymine.search.linear.routes import Routes
from raymine.search.relaxation.lots import Lots, find_best_routes, sum_group_usage
from raymine.search.relaxation.master import find_usual_prices


class ClassPriceParameters(NamedTuple):
    most_steps: int = 80
    first_step: float = 0.4  # as a share of the usual price
    last_step: float = 0.01
    memory: float = 0.2  # the weight of one step in the running size of an excess, by which steps are scaled


PARAMETERS = ClassPriceParameters()


class ScenarioClass(NamedTuple):
    """Scenarios that share their dual prices."""

    chance: float
    model: LinearModel
    routes: Routes
    realisations: Array  # [mine, realisation]: the chances, which add up to the class's for each mine


def spread_prices(
    problem: Problem,
    clusters: dict[int, Clusters],
    blocks: Array,
    mined: Array,
    classes: list[ScenarioClass],
    prices: Array,
    objective: float,
    budget: Budget,
) -> Array:
    """[class, period, term], from the [period, term] mean `prices`. The `objective` only sets a scale.

    The schedule has the share that is `mined` of each of some `blocks` by each period's end.
    """
    start, totals = _sum_groups(problem, clusters, blocks, mined, classes)
    model, chances = classes[0].model, np.array([own.chance for own in classes])
    is_plain = np.array([term.exponent == 1 and not term.is_cumulative for term in model.terms], bool)
    is_free = is_plain & (model.penalty > 0)
    usual = find_usual_prices(problem, model, prices, objective)
    spread, size = np.repeat(prices[None], len(classes), axis=0), np.zeros((len(classes), *prices.shape))
    budget, steps = budget.part(1.0, PARAMETERS.most_steps), 0
    while is_free.any() and (spent := budget.spent(steps)) < 1:
        excess = np.array([_find_excess(*each, start) for each in zip(classes, totals, spread, strict=True)])
        excess -= np.average(excess, 0, chances) * (prices > 0)
        size += (np.abs(excess) - size) * max(PARAMETERS.memory, 1 / (steps + 1))
        step = PARAMETERS.first_step * (PARAMETERS.last_step / PARAMETERS.first_step) ** spent
        moved = spread + step * usual * excess / np.where(size > 0, size, 1.0)
        moved = np.where(prices > 0, _keep_mean(moved, chances, prices, model.penalty), moved.clip(0, model.penalty))
        spread, steps = np.where(is_free, moved, prices), steps + 1
    return spread


def _sum_groups(
    problem: Problem, clusters: dict[int, Clusters], blocks: Array, mined: Array, classes: list[ScenarioClass]
) -> tuple[Array, Array]:
    """Each group's first station, and its [class, period, group, attribute] mean amounts.

    The piles' opening stocks are further groups, in the first period.
    """
    flowsheet, material_of = problem.flowsheet, group_materials(problem, clusters)
    openings = [node.pile.opening for node in flowsheet.nodes.values() if node.pile]
    start = np.append(material_of, len(flowsheet.materials) + np.arange(len(openings)))
    group, dug = assign_groups(problem, clusters)[blocks], np.diff(mined * 1.0, axis=0, prepend=0).T.copy()
    by_realisation = np.zeros((len(start), problem.periods, *problem.amounts.shape[1:]))
    for realisation, attribute in np.ndindex(problem.amounts.shape[1:]):
        entries = problem.amounts[blocks, realisation, attribute], (group[:, realisation], np.arange(len(blocks)))
        by_realisation[:, :, realisation, attribute] = sparse.coo_array(entries, (len(start), len(blocks))) @ dug
    mine_of = [list(flowsheet.mines).index(flowsheet.materials[own].mine) for own in material_of] + [0] * len(openings)
    totals = np.einsum("gtra,kgr->ktga", by_realisation, [own.realisations[mine_of] / own.chance for own in classes])
    for number, opening in enumerate(openings, len(material_of)):
        totals[:, 0, number] = [opening.get(name, 0.0) for name in flowsheet.attributes]
    return start, np.ascontiguousarray(totals)


def _find_excess(own: ScenarioClass, totals: Array, prices: Array, start: Array) -> Array:
    """[period, term]: of the class's targets, if each group takes its best route."""
    no_lots = np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros((0, totals.shape[2]))
    lots = Lots(*no_lots, start, totals.sum(axis=0), len(start))
    choice = find_best_routes(own.routes.network, own.routes.priced(prices), lots)[0]
    usage = sum_group_usage(own.routes, lots, choice, np.arange(len(totals)), totals)
    return usage.sum(axis=0)[:, 1:] + own.model.constant[:, 1:]


def _keep_mean(spread: Array, chances: Array, mean: Array, most: Array) -> Array:
    """The nearest [class, period, term] prices from 0 to `most` that have that `mean`, by bisection on their shift."""
    low, high = mean - spread.max(axis=0), mean - spread.min(axis=0)
    for _ in range(20):
        shift = (low + high) / 2
        is_high = np.average((spread + shift).clip(0, most), 0, chances) > mean
        low, high = np.where(is_high, low, shift), np.where(is_high, shift, high)
    return (spread + (low + high) / 2).clip(0, most)
