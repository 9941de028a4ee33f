"""A tighter bound where clusters and piles route the rock: each class of scenarios has its own prices and routes.

On average a mill is always full, but a poor realisation starves it and a rich one swamps it. This relaxation sees that.
It goes on from the partition of one that has mean prices, and each step keeps within a box around the best prices so
far.

In its programme a cell follows its class's best routes, and detours then shift a group's material of a period to other
routes. A detour takes the group's typical rock for the cell's own, so the programme only finds prices. `prove_bound`
holds for any prices.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from raymine.jit import Array
from raymine.search.budget import Budget
from raymine.search.linear.linearise import LinearModel
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.classes import classify_scenarios, make_class_lots
from raymine.search.relaxation.lots import find_best_routes, value_with_foresight
from raymine.search.relaxation.master import (
    Supply,
    find_usual_sizes,
    make_cell_supply,
    price_constant_terms,
    solve_master,
)
from raymine.search.relaxation.partition import find_part_precedences
from raymine.search.relaxation.route_columns import RouteColumns

_RADIUS, _GROWTH, _SHRINKING = 0.04, 1.6, 0.7  # of the box, in usual prices; after a gain, and after none
_MOST_ENTRIES = 1e7  # in a table of usage
_MOST_LOTS, _MOST_NODES = 3e6, 3e6  # blocks times classes, and times periods
_TOLERANCE = 2e-5
_SHARE, _LEAST_STEPS, _MOST_STEPS = 0.05, 5, 12
_STEP_SECONDS = 2e-6  # roughly, for each block and period


def choose_route_classes(solved: Relaxation) -> Array | None:
    """[scenario]: as many classes as the size allows, or None where they could not tighten the bound."""
    relaxed, problem, terms = solved.relaxed, solved.relaxed.problem, solved.relaxed.model.terms
    if (
        solved.bound is None
        or relaxed.is_exact
        or problem.flowsheet.has_rail_or_reclaim
        or not (solved.steps and solved.is_feasible)
    ):
        return None
    if not solved.stages.are_periods:
        return None
    owners = problem.periods * relaxed.lots.shared
    samples = owners * relaxed.lots.shared * problem.amounts.shape[2]
    if {term.exponent for term in terms} != {1} or not 0 < samples <= _MOST_ENTRIES or solved.mined.size > _MOST_NODES:
        return None
    most = min(np.sqrt(_MOST_ENTRIES / (owners * problem.periods * len(terms))), _MOST_LOTS / len(relaxed.blocks))
    classes = classify_scenarios(problem, most)
    return classes if classes.any() else None


def bound_with_scenario_routes(solved: Relaxation, classes: Array, budget: Budget) -> float | None:
    """The lesser of its bound and the classes'. The prices get a share of the time, if a few steps fit into that."""
    steps = budget.part(_SHARE, _MOST_STEPS)
    if steps.seconds_left < _STEP_SECONDS * _LEAST_STEPS * solved.mined.size or budget.is_over():
        return solved.bound
    adaptive = ScenarioRoutes(solved, classes)
    adaptive.find_prices(steps)
    adaptive.prove_bound(budget.part(_SHARE))
    return adaptive.bound


class ScenarioRoutes(Relaxation):
    """Its `prices` are [period, class and term]. `least` is the least Lagrangian, which needs `prove_bound` to hold."""

    def __init__(self, solved: Relaxation, classes: Array) -> None:
        vars(self).update(vars(solved))
        relaxed, model = self.relaxed, self.relaxed.model
        self._classes, self._chance = classes, np.bincount(classes) / len(classes)
        self._lots, count = make_class_lots(relaxed, classes), len(self._chance)
        weight = np.repeat(self._chance, len(model.terms))
        self._model = replace(
            model,
            terms=model.terms * count,
            constant=np.hstack([model.constant[:, :1], np.tile(model.constant[:, 1:], count)]),
            penalty=np.tile(model.penalty, count) * weight,
        )
        self.prices = self._centre = np.tile(solved.prices, count) * weight
        self.least, self._radius, self._usual = np.inf, _RADIUS, _usual_prices(solved)
        most = np.max(
            [lots.typical[: relaxed.lots.shared, relaxed.problem.flowsheet.mass] for lots in self._lots], axis=0
        )
        self._detours = RouteColumns(relaxed, most)
        for choice in solved._choices_around():
            self._detours.learn(choice)
        self._reprice()

    def find_prices(self, budget: Budget) -> None:
        """The budget's work is steps."""
        first = self.steps
        while not budget.is_over(self.steps - first) and self._price_schedule(budget, whole=True):
            if not self._solve_master(budget):
                break
            if self.least - self.objective <= _TOLERANCE * abs(self.least):
                break
        self.prices = self._centre
        self._reprice()

    def _own_prices(self) -> Array:
        """[class, period, term]: as if the class were certain."""
        return self.prices.reshape(self.periods, len(self._chance), -1).swapaxes(0, 1) / self._chance[:, None, None]

    def _reprice(self) -> None:
        routes, self._worth, self._choices = self.relaxed.routes, np.zeros(self._part.shape), []
        for lots, prices, chance in zip(self._lots, self._own_prices(), self._chance, strict=True):
            choice, worth = find_best_routes(routes.network, routes.priced(prices), lots)
            self._worth += chance * worth
            self._choices.append(choice)

    def _solve_master(self, budget: Budget) -> bool:
        for choice in self._choices:
            self._detours.learn(choice)
        if self.prices is not self._centre:
            self.prices = self._centre
            self._reprice()
        reach, count = self._radius * self._usual, self._parts
        supply, lot, usage = self._columns(reach)
        reach = np.hstack([chance * reach for chance in self._chance])
        low, high = (self._centre - reach).clip(min=0), np.minimum(self._centre + reach, self._model.penalty)
        usage[..., 0] -= (usage[..., 1:] * low).sum(axis=2)
        order = find_part_precedences(self._part, count, self.relaxed.arcs)
        solution = solve_master(_boxed(self._model, low, high), order, self._least_mined(), supply, lot, usage, budget)
        if solution is not None:
            self._take(replace(solution, prices=low + solution.prices))
            self._reprice()
        return solution is not None

    def _columns(self, reach: Array) -> tuple[Supply, Array, Array]:
        """As `solve_master` takes them: a column for each cell, and then each class's detours."""
        cells, every = self._cells(), np.ones(self.periods, bool)
        mined = make_cell_supply(cells.parts, self._parts)
        supplies, lots, usages = [mined], [np.arange(len(cells.period))], [self._blank(len(cells.period))]
        for number, (choice, prices) in enumerate(zip(self._choices, self._own_prices(), strict=True)):
            totals = self._totals(self._lots[number], cells)
            self._add(usages[0], number, self._usage(choice, cells, totals, every))
            owner, change = self._detours.near(choice, prices, reach)
            owners, lot = np.unique(owner, return_inverse=True)
            shares, first = self._detours.shares(owners, cells, totals), sum(len(each.fixed) for each in supplies)
            supplies.append(Supply(sparse.csr_array(shares.T) @ mined.by_part, mined.fixed @ shares))
            lots.append(first + np.concatenate([lot, np.arange(len(owners))]))  # the last columns change nothing
            usages.append(self._blank(len(lots[-1])))
            self._add(usages[-1][: len(lot)], number, change)
        by_part, fixed = zip(*supplies, strict=True)
        return Supply(sparse.vstack(by_part), np.hstack(fixed)), np.hstack(lots), np.vstack(usages)

    def _blank(self, columns: int) -> Array:
        return np.zeros((columns, self.periods, 1 + self.prices.shape[1]))

    def _add(self, wide: Array, number: int, usage: Array) -> None:
        terms = usage.shape[2] - 1
        wide[..., 0] += self._chance[number] * usage[..., 0]
        wide[..., 1 + number * terms : 1 + (number + 1) * terms] = usage[..., 1:]

    def _lagrangian(self, mined_value: float) -> float:
        openings = list(map(self._opening_value, self._choices, self._own_prices()))
        value = float(mined_value + self._chance @ openings + price_constant_terms(self._model, self.prices))
        self._radius *= _GROWTH if value < self.least else _SHRINKING
        if value < self.least:
            self.least, self._centre = value, self.prices
        return value

    def _foresight(self, blocks: slice) -> Array:
        problem, routes, worth = self.relaxed.problem, self.relaxed.routes, np.zeros(1)
        for number, prices in enumerate(self._own_prices()):
            picks = np.unique(problem.scenarios[problem.mine_of[blocks.start], self._classes == number])
            amounts, material = (each[blocks].take(picks, axis=1) for each in (problem.amounts, problem.material))
            counts = np.full(len(amounts), len(picks))
            own = value_with_foresight(
                routes.network, routes.priced(prices), amounts, material, counts, problem.by_block[blocks]
            )
            worth = worth + self._chance[number] * own
        return worth


def _usual_prices(solved: Relaxation) -> Array:
    """[period, term]: each term's highest price, discounted. One that never binds gets a small share of the value."""
    model, discount = solved.relaxed.model, solved.relaxed.problem.flowsheet.discount[:, None]
    room = find_usual_sizes(np.abs(model.constant[:, 1:]))
    whole = abs(solved.objective) / discount.sum() / np.where(room > 0, room, np.inf)
    return discount * np.maximum((solved.prices / discount).max(axis=0), 0.05 * whole)


def _boxed(model: LinearModel, low: Array, high: Array) -> LinearModel:
    """Its duals are what prices add to `low`, once the columns have paid that."""
    constant = model.constant.copy()
    constant[:, 0] -= (constant[:, 1:] * low).sum(axis=1)
    return replace(model, constant=constant, penalty=high - low)
