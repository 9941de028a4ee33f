"""The small linear programme over a partition, solved with HiGHS."""

from dataclasses import dataclass
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from raymine.jit import Array
from raymine.search.budget import Budget
from raymine.search.linear.highs import make_linear_programme, make_solver
from raymine.search.linear.linearise import LinearModel

_HARD = 1e3  # the price of breaking a hard limit, with the objective and each row scaled to about 1
_LIFTED = 1e6  # a row with coefficients so much larger than usual has a huge bound on a ratio
_ROUNDING = 1e-7  # of a usual coefficient: a smaller limit is 0 but for the rounding of a tangent
_ALIKE = 10.0  # limits of a term that differ by less share a scale
_BREAKS = np.concatenate([[0.0], np.geomspace(1e-4, 4.0, 12)])  # where a power of a deviation is cut into lines


@dataclass(frozen=True)
class Solution:
    objective: float
    mined: Array  # [part]: the share that is mined by the end of its period
    weight: Array  # [column]
    prices: Array  # [period, term]
    breach: Array  # [period, term]: by how much it breaks each hard limit


class Supply(NamedTuple):
    """How much there is of some lots of material, as shares of their whole: `by_part @ mined + fixed`."""

    by_part: sparse.csc_array  # [lot, part]
    fixed: Array  # [lot]


def make_cell_supply(parts: Array, count: int) -> Supply:
    """A cell is mined to the share of its second part less that of its first, or wholly if it has neither."""
    tied, follows = np.flatnonzero(parts[:, 1] >= 0), np.flatnonzero(parts[:, 0] >= 0)
    by_part = _ones(tied, parts[tied, 1], len(parts), count) - _ones(follows, parts[follows, 0], len(parts), count)
    return Supply(by_part, 1.0 * (parts[:, 1] < 0))


def solve_master(
    model: LinearModel, needs: Array, least: Array, supply: Supply, lot: Array, usage: Array, budget: Budget
) -> Solution | None:
    """Mine at `least` so much of each part, in the order that `needs` demands, and share each lot between its columns.

    A column has a lot and a [period, row] usage. Returns None if HiGHS finds no optimum in time.
    """
    count, columns, fixed = len(needs), len(lot), supply.fixed
    periods, terms = model.penalty.shape
    value, excess = usage[:, :, 0].sum(axis=1), usage[:, :, 1:]
    worth = np.abs(value[value > 0]).sum() / max(columns / len(fixed), 1) / periods or np.abs(value).max() or 1.0
    size = _row_sizes(model, excess)

    slack_row, slack_cost, slack_most = _slacks(model, size, worth)
    lower, upper = np.nonzero(needs)
    ordered = np.arange(len(lower))
    blocks = [
        [-supply.by_part, _ones(lot, np.arange(columns), len(fixed), columns), None],
        [_ones(ordered, lower, len(lower), count) - _ones(ordered, upper, len(lower), count), None, None],
        [
            None,
            sparse.csc_array((excess / size).reshape(columns, -1).T),
            -_ones(slack_row, np.arange(len(slack_row)), periods * terms, len(slack_row)),
        ],
    ]
    matrix = sparse.block_array(blocks, format="csc")

    cost = np.concatenate([np.zeros(count), np.minimum(-value / worth, 1e9), slack_cost])
    levels_within = np.append(least, np.zeros(len(cost) - count)), np.append(np.ones(count + columns), slack_most)
    rows_within = (
        np.concatenate([fixed, np.full(len(lower) + periods * terms, -np.inf)]),
        np.concatenate([fixed, np.zeros(len(lower)), (-model.constant[:, 1:] / size).ravel()]),
    )
    highs = make_solver({"time_limit": budget.seconds_left, "solver": "simplex", "dual_feasibility_tolerance": 1e-9})
    highs.passModel(make_linear_programme(matrix, cost, levels_within, rows_within))
    highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(budget.monitor.interrupt.is_set()))
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    solution = highs.getSolution()
    levels, duals = np.array(solution.col_value), np.array(solution.row_dual)
    prices = np.maximum(-duals[len(duals) - periods * terms :], 0.0).reshape(periods, terms) * worth / size
    most = np.where([term.exponent == 1 for term in model.terms], model.penalty, np.where(model.penalty, np.inf, 0))
    objective = -highs.getInfo().objective_function_value * worth + model.constant[:, 0].sum()
    mined, weight, slack = np.split(levels, [count, count + columns])
    deviation = np.bincount(slack_row, slack, periods * terms).reshape(periods, terms)
    breach = np.where(np.isinf(model.penalty) & (deviation > 1e-7), deviation * size, 0.0)
    return Solution(objective, mined.clip(0, 1), weight, np.minimum(prices, most), breach)


def find_usual_sizes(sizes: Array) -> Array:
    """[term]: the largest of its [period, term] sizes that are like its least above 0. Far larger ones lift a limit."""
    least = np.where(sizes > 0, sizes, np.inf).min(axis=0, initial=np.inf)
    return np.where(sizes <= _ALIKE * least, sizes, 0.0).max(axis=0, initial=0.0)


def _row_sizes(model: LinearModel, excess: Array) -> Array:
    """[period, term]: what each row is divided by. No period's huge limit may set the scale of another's."""
    room, used = np.abs(model.constant[:, 1:]), np.abs(excess)
    largest = used.max(axis=0, initial=0.0)
    column = np.array([np.median(own[own > 0]) if own.any() else 1.0 for own in largest.T])
    limit = find_usual_sizes(np.where(room > _ROUNDING * column, room, 0.0))
    is_in_reach = (limit > 0) & (limit <= _ALIKE * used.sum(axis=(0, 1)))
    usual = np.where(is_in_reach, limit, column / len(room))
    return np.maximum(np.where(largest > _LIFTED * np.maximum(usual, column), largest, usual), room)


def _ones(rows: Array, columns: Array, height: int, width: int) -> sparse.csc_array:
    return sparse.csc_array((np.ones(len(rows)), (rows, columns)), shape=(height, width))


@np.errstate(over="ignore", invalid="ignore")  # the power of a huge size
def _slacks(model: LinearModel, size: Array, worth: float) -> tuple[Array, Array, Array]:
    """The row, cost and upper bound of each variable that takes up a deviation."""
    pieces: list[tuple[int, float, float]] = []
    for row, ((period, term), penalty) in enumerate(np.ndenumerate(model.penalty)):
        power = model.terms[term].exponent
        if np.isinf(penalty):  # where hard limits conflict, a minimum gives way
            pieces.append((row, _HARD * (10 if model.terms[term].is_ceiling else 1), np.inf))
        elif power <= 1:
            pieces.append((row, min(_HARD, penalty * size[period, term] ** power / worth), np.inf))
        else:
            slopes = penalty * np.diff((_BREAKS * size[period, term]) ** power) / np.diff(_BREAKS) / worth
            widths = [*np.diff(_BREAKS)[:-1], np.inf]
            pieces += [(row, min(_HARD, slope), width) for slope, width in zip(slopes, widths, strict=True)]
    rows, costs, most = np.array(pieces).reshape(-1, 3).T
    return rows.astype(np.int64), costs, most


def price_constant_terms(model: LinearModel, prices: Array) -> float:
    """The part of the Lagrangian that does not depend on what is mined."""
    constant = model.constant[:, 0].sum() - (prices * model.constant[:, 1:]).sum()
    for term, price, penalty in zip(model.terms, prices.T, model.penalty.T, strict=True):
        paid = (price > 0) & np.isfinite(penalty)
        if term.exponent > 1:  # the most that price * deviation can exceed its penalty by
            deviation = (price[paid] / (term.exponent * penalty[paid])) ** (1 / (term.exponent - 1))
            constant += (price[paid] * deviation).sum() * (1 - 1 / term.exponent)
    return float(constant)
