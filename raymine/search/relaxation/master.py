"""The master programme of Bienstock and Zuckerberg's algorithm: a small linear programme, solved with HiGHS.

It chooses the share of each part of the partition that is mined, and how the mined material is shared between routes.
The duals of its targets' rows are the next prices. Where the relaxation has stages, each period here is a stage.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from raymine.jit import Array
from raymine.model.problem import Problem
from raymine.search.budget import Budget
from raymine.search.linear.highs import Programme, make_linear_programme, make_solver
from raymine.search.linear.linearise import LinearModel, find_limit_prices, sum_later_prices
from raymine.valuation.accounts import Term

_ROUNDING = 1e-7  # of a usual coefficient: a smaller limit is 0 but for the rounding of a tangent
# Presolving finds next to nothing to remove, and adds a third to the time.
_OPTIONS: dict[str, object] = {"solver": "simplex", "presolve": "off", "dual_feasibility_tolerance": 1e-9}


class MasterParameters(NamedTuple):
    """The costs of missing targets, and the scaling. The objective and each row are scaled to about 1."""

    hard_cost: float = 1e3  # of breaking a hard limit, and the most that missing a soft one costs
    ceiling_priority: int = 10  # times that for a hard maximum, so that a minimum gives way where the two conflict
    breaks: int = 12  # breakpoints of the piecewise linear form of a penalty with an exponent above 1
    break_range: tuple[float, float] = (1e-4, 4.0)  # the first and the last of them, as scaled deviations
    lifted: float = 1e6  # times the usual coefficients: a row with larger ones has a huge bound on a ratio
    alike: float = 10.0  # a term's limits in different periods share a scale if they differ by a smaller factor
    least_usual_price: float = 0.05  # times the price at which a term's limits would be worth the whole objective


PARAMETERS = MasterParameters()


@dataclass(frozen=True)
class Solution:
    """The optimum of the master programme."""

    objective: float
    mined: Array  # [part]: the share that is mined by the end of its period
    weight: Array  # [column]: the share of its supply's whole that it takes
    prices: Array  # [period, term]: the dual prices, at most the penalties where those are linear
    breach: Array  # [period, term]: by how much it breaks each hard limit
    further: Array  # the levels of any `Further` columns


class Further(NamedTuple):
    """Columns beside the mining, with rows of their own. None of them is held to whole numbers."""

    programme: Programme
    excess: sparse.csr_array  # [period * term, column]: what they add to the targets' rows


class Supply(NamedTuple):
    """The material that the columns share out. A supply is a cell, or anything else whose amount follows the mining.

    The available share of each is `by_part @ mined + fixed`, where `mined` is the share that is mined of each part.
    """

    by_part: sparse.csc_array  # [supply, part]
    fixed: Array  # [supply]


def make_cell_supply(parts: Array, count: int) -> Supply:
    """A supply for each cell, from `Cells.parts` and the count of parts.

    The share of a cell that is mined in its period is that of its part now, less that of its part in the period before.
    A cell that has neither part is available in full.
    """
    tied, follows = np.flatnonzero(parts[:, 1] >= 0), np.flatnonzero(parts[:, 0] >= 0)
    now = _put_ones(tied, parts[tied, 1], len(parts), count)
    before = _put_ones(follows, parts[follows, 0], len(parts), count)
    return Supply(now - before, 1.0 * (parts[:, 1] < 0))


def solve_master(
    model: LinearModel,
    needs: Array,
    least: Array,
    supply: Supply,
    supply_of: Array,
    usage: Array,
    budget: Budget,
    further: Further | None = None,
) -> Solution | None:
    """Solve the master programme for a model's targets. Returns None if HiGHS finds no optimum in time.

    - `needs` [part, part] bool says that the first part may be mined no further than the second.
    - `least` [part] is the share of each that must be mined.
    - `supply_of` [column] is the supply that each column takes from. A column is one way of routing that supply.
    - `usage` [column, period, row] is what it earns and uses if it takes the whole supply.
    """
    count, columns, fixed = len(needs), len(supply_of), supply.fixed
    periods, terms = model.penalty.shape
    value, excess = usage[:, :, 0].sum(axis=1), usage[:, :, 1:]
    if (is_summed := np.array([False, *(term.is_cumulative for term in model.terms)])).any():
        excess = np.where(is_summed[1:], excess.cumsum(axis=1), excess)
        model = replace(model, constant=np.where(is_summed, model.constant.cumsum(axis=0), model.constant))
    worth = np.abs(value[value > 0]).sum() / max(columns / len(fixed), 1) / periods or np.abs(value).max() or 1.0
    size = _choose_row_scales(model, excess)

    slack_row, slack_cost, slack_most = list_slacks(model, size, worth)
    lower, upper = np.nonzero(needs)
    ordered = np.arange(len(lower))
    blocks = [
        [-supply.by_part, _put_ones(supply_of, np.arange(columns), len(fixed), columns), None],
        [_put_ones(ordered, lower, len(lower), count) - _put_ones(ordered, upper, len(lower), count), None, None],
        [
            None,
            sparse.csc_array((excess / size).reshape(columns, -1).T),
            -_put_ones(slack_row, np.arange(len(slack_row)), periods * terms, len(slack_row)),
        ],
    ]
    matrix = sparse.block_array(blocks, format="csc")

    cost = np.concatenate([np.zeros(count), np.minimum(-value / worth, 1e9), slack_cost])
    levels_within = np.append(least, np.zeros(len(cost) - count)), np.append(np.ones(count + columns), slack_most)
    rows_within = (
        np.concatenate([fixed, np.full(len(lower) + periods * terms, -np.inf)]),
        np.concatenate([fixed, np.zeros(len(lower)), (-model.constant[:, 1:] / size).ravel()]),
    )
    limits = slice(len(fixed) + len(lower), matrix.shape[0])
    if further:
        own, scaled = further.programme, sparse.diags_array(1 / size.ravel()) @ accumulate_rows(model.terms, periods)
        beside = sparse.vstack([sparse.csr_array((limits.start, len(own.gain))), scaled @ further.excess])
        matrix, cost = (
            sparse.block_array([[matrix, beside], [None, own.matrix]], format="csc"),
            np.append(cost, -own.gain / worth),
        )
        levels_within = np.append(levels_within[0], own.least), np.append(levels_within[1], own.most)
        rows_within = np.append(rows_within[0], own.low), np.append(rows_within[1], own.high)
    highs = make_solver(_OPTIONS | {"time_limit": budget.seconds_left})
    highs.passModel(make_linear_programme(matrix, cost, levels_within, rows_within))
    highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(budget.monitor.interrupt.is_set()))
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    solution = highs.getSolution()
    levels, duals = np.array(solution.col_value), np.array(solution.row_dual)
    prices = np.maximum(-duals[limits], 0.0).reshape(periods, terms) * worth / size
    most = np.where([term.exponent == 1 for term in model.terms], model.penalty, np.where(model.penalty, np.inf, 0))
    objective = -highs.getInfo().objective_function_value * worth + model.constant[:, 0].sum()
    mined, weight, slack, others = np.split(levels, np.cumsum([count, columns, len(slack_row)]))
    deviation = np.bincount(slack_row, slack, periods * terms).reshape(periods, terms)
    breach = np.where(np.isinf(model.penalty) & (deviation > 1e-7), deviation * size, 0.0)
    return Solution(
        objective, mined.clip(0, 1), weight, sum_later_prices(model.terms, np.minimum(prices, most)), breach, others
    )


def accumulate_rows(terms: list[Term], periods: int) -> sparse.csr_array:
    """[period * term, period * term]: it turns a linear model's rows into the terms' excesses."""
    is_summed = np.array([term.is_cumulative for term in terms], float)
    matrix = sparse.diags_array(np.tile(1 - is_summed, periods), format="csr")
    if is_summed.any():
        matrix = matrix + sparse.kron(np.tri(periods), sparse.csr_array(np.diag(is_summed)), format="csr")
    return sparse.csr_array(matrix)


def find_usual_sizes(sizes: Array) -> Array:
    """[term]: a usual one of its [period, term] sizes: the largest that is not far above the least positive one.

    A far larger size is a limit that has been lifted for its period.
    """
    least = np.where(sizes > 0, sizes, np.inf).min(axis=0, initial=np.inf)
    return np.where(sizes <= PARAMETERS.alike * least, sizes, 0.0).max(axis=0, initial=0.0)


def find_usual_prices(problem: Problem, model: LinearModel, prices: Array, objective: float) -> Array:
    """[period, term]: each term's highest price, discounted to each period. One that never binds gets a small price."""
    discount, room = problem.flowsheet.discount[:, None], find_usual_sizes(np.abs(model.constant[:, 1:]))
    full_price = abs(objective) / discount.sum() / np.where(room > 0, room, np.inf)
    return discount * np.maximum((prices / discount).max(axis=0), PARAMETERS.least_usual_price * full_price)


def _choose_row_scales(model: LinearModel, excess: Array) -> Array:
    """[period, term]: what each row is divided by. A huge limit in one period must not set the scale of the others."""
    room, used = np.abs(model.constant[:, 1:]), np.abs(excess)
    largest = used.max(axis=0, initial=0.0)
    column = np.array([np.median(own[own > 0]) if own.any() else 1.0 for own in largest.T])
    limit = find_usual_sizes(np.where(room > _ROUNDING * column, room, 0.0))
    is_in_reach = (limit > 0) & (limit <= PARAMETERS.alike * used.sum(axis=(0, 1)))
    usual = np.where(is_in_reach, limit, column / len(room))
    return np.maximum(np.where(largest > PARAMETERS.lifted * np.maximum(usual, column), largest, usual), room)


def _put_ones(rows: Array, columns: Array, height: int, width: int) -> sparse.csc_array:
    """A sparse matrix with a 1 at each (row, column)."""
    return sparse.csc_array((np.ones(len(rows)), (rows, columns)), shape=(height, width))


@np.errstate(over="ignore", invalid="ignore")  # the power of a huge size
def list_slacks(model: LinearModel, size: Array, worth: float) -> tuple[Array, Array, Array]:
    """The row, the cost and the upper bound of each slack variable, which takes up a deviation from a target."""
    pieces: list[tuple[int, float, float]] = []
    breaks = np.concatenate([[0.0], np.geomspace(*PARAMETERS.break_range, PARAMETERS.breaks)])
    for row, ((period, term), penalty) in enumerate(np.ndenumerate(model.penalty)):
        power = model.terms[term].exponent
        if np.isinf(penalty):
            priority = PARAMETERS.ceiling_priority if model.terms[term].is_ceiling else 1
            pieces.append((row, PARAMETERS.hard_cost * priority, np.inf))
        elif power <= 1:
            pieces.append((row, min(PARAMETERS.hard_cost, penalty * size[period, term] ** power / worth), np.inf))
        else:
            slopes = penalty * np.diff((breaks * size[period, term]) ** power) / np.diff(breaks) / worth
            widths = [*np.diff(breaks)[:-1], np.inf]
            pieces += [
                (row, min(PARAMETERS.hard_cost, slope), width) for slope, width in zip(slopes, widths, strict=True)
            ]
    rows, costs, most = np.array(pieces).reshape(-1, 3).T
    return rows.astype(np.int64), costs, most


def price_constant_terms(model: LinearModel, prices: Array) -> float:
    """The part of the Lagrangian at some [period, term] prices that does not depend on what is mined."""
    constant = model.constant[:, 0].sum() - (prices * model.constant[:, 1:]).sum()
    for term, price, penalty in zip(
        model.terms, find_limit_prices(model.terms, prices).T, model.penalty.T, strict=True
    ):
        paid = (price > 0) & np.isfinite(penalty)
        if term.exponent > 1:  # the most that price * deviation can exceed its penalty by
            deviation = (price[paid] / (term.exponent * penalty[paid])) ** (1 / (term.exponent - 1))
            constant += (price[paid] * deviation).sum() * (1 - 1 / term.exponent)
    return float(constant)
