"""A tighter Lagrangian bound where clusters and piles route the rock: each class of scenarios has its own prices.

On average a mill is always full, but a poor realisation starves it and a rich one overfills it. With prices and routes
by class, the relaxation sees that. It goes on from the partition of a relaxation with mean prices. Each step keeps the
prices within a trust region: a box around the best prices so far.

In the master programme a cell follows its class's best routes, and further columns shift a group's material of a period
to alternative routes (see `route_columns.py`). Those columns use the group's typical rock in place of the cell's own,
so the programme serves only to find prices. The bound comes from `prove_bound`, which holds for any prices.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from raymine.jit import Array
from raymine.search.budget import Budget
from raymine.search.linear.linearise import LinearModel
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.classes import classify_scenarios, make_class_lots
from raymine.search.relaxation.foresight import Outlook, weigh_realisations
from raymine.search.relaxation.lots import find_best_routes
from raymine.search.relaxation.master import (
    Supply,
    find_usual_prices,
    make_cell_supply,
    price_constant_terms,
    solve_master,
)
from raymine.search.relaxation.partition import find_part_precedences
from raymine.search.relaxation.route_columns import RouteColumns


class ScenarioRouteParameters(NamedTuple):
    """The trust region, the limits on size and the effort. A term's usual price is about its highest in the mean."""

    radius: float = 0.04  # of the box at first, in usual prices
    growth: float = 1.6  # of the radius, after a step that lowers the Lagrangian
    shrinking: float = 0.7  # of the radius, after any other step
    # Size
    most_entries: float = 1e7  # in a table of usage
    most_lots: float = 3e6  # blocks times classes
    most_nodes: float = 3e6  # blocks times periods
    # Effort
    share: float = 0.05  # of the time left, for finding prices, and again for proving their bound
    least_steps: int = 5  # that must fit into that time, or nothing is tried
    most_steps: int = 12  # even if the time allows more
    step_seconds: float = 2e-6  # roughly, for each block and period of a step
    gap: float = 2e-5  # relative, at which the prices count as found


PARAMETERS = ScenarioRouteParameters()


def choose_route_classes(solved: Relaxation) -> Array | None:
    """[scenario]: its class, of as many as the size allows. None where classes cannot tighten the bound of `solved`."""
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
    if (
        {term.exponent for term in terms} != {1}
        or any(term.is_cumulative for term in terms)
        or not 0 < samples <= PARAMETERS.most_entries
        or solved.mined.size > PARAMETERS.most_nodes
    ):
        return None
    most = min(
        np.sqrt(PARAMETERS.most_entries / (owners * problem.periods * len(terms))),
        PARAMETERS.most_lots / len(relaxed.blocks),
    )
    classes = classify_scenarios(problem, most)
    return classes if classes.any() else None


def bound_with_scenario_routes(solved: Relaxation, classes: Array, budget: Budget) -> float | None:
    """The lower of the bound of `solved` and the bound with prices for each of the [scenario] `classes`.

    It takes a small share of the budget's time, and tries nothing unless a few steps fit into that.
    """
    steps = budget.part(PARAMETERS.share, PARAMETERS.most_steps)
    if steps.seconds_left < PARAMETERS.step_seconds * PARAMETERS.least_steps * solved.mined.size or budget.is_over():
        return solved.bound
    by_class = ScenarioRoutes(solved, classes)
    by_class.find_prices(steps)
    by_class.prove_bound(budget.part(PARAMETERS.share))
    return by_class.bound


class ScenarioRoutes(Relaxation):
    """Continues a solved relaxation, with prices and routes for each of the [scenario] `classes`.

    Its `prices` are [period, class and term], each weighted by its class's probability. `least` is the least Lagrangian
    so far. That is no bound yet: `prove_bound` makes one from the same prices.
    """

    def __init__(self, solved: Relaxation, classes: Array) -> None:
        vars(self).update(vars(solved))
        relaxed, model = self.relaxed, self.relaxed.model
        self._classes, self._probability = classes, np.bincount(classes) / len(classes)
        self._lots, count = make_class_lots(relaxed, classes), len(self._probability)
        weight = np.repeat(self._probability, len(model.terms))
        self._model = replace(
            model,
            terms=model.terms * count,
            constant=np.hstack([model.constant[:, :1], np.tile(model.constant[:, 1:], count)]),
            penalty=np.tile(model.penalty, count) * weight,
        )
        self.prices = self._centre = np.tile(solved.prices, count) * weight
        self.least, self._radius = np.inf, PARAMETERS.radius
        self._usual = find_usual_prices(relaxed.problem, model, solved.prices, solved.objective)
        most = np.max(
            [lots.typical[: relaxed.lots.shared, relaxed.problem.flowsheet.mass] for lots in self._lots], axis=0
        )
        self._alternatives = RouteColumns(relaxed, most)
        for choice in solved._find_nearby_choices():
            self._alternatives.learn(choice)
        self._update_routes()

    def find_prices(self, budget: Budget) -> None:
        """Take steps until the gap closes or the budget ends, and keep the best prices. The budget's work is steps."""
        first_step = self.steps
        while not budget.is_over(self.steps - first_step) and self._price_schedule(budget, over_all_nodes=True):
            if not self._solve_master(budget):
                break
            if self.least - self.objective <= PARAMETERS.gap * abs(self.least):
                break
        self.prices = self._centre
        self._update_routes()

    def _find_class_prices(self) -> Array:
        """[class, period, term]: each class's prices as if that class were certain."""
        return (
            self.prices.reshape(self.periods, len(self._probability), -1).swapaxes(0, 1)
            / self._probability[:, None, None]
        )

    def _update_routes(self) -> None:
        routes, self._worth, self._choices = self.relaxed.routes, np.zeros(self._part.shape), []
        for lots, prices, probability in zip(self._lots, self._find_class_prices(), self._probability, strict=True):
            choice, worth = find_best_routes(routes.network, routes.priced(prices), lots)
            self._worth += probability * worth
            self._choices.append(choice)

    def _solve_master(self, budget: Budget) -> bool:
        """Solve the master programme with its prices kept within the box."""
        for choice in self._choices:
            self._alternatives.learn(choice)
        if self.prices is not self._centre:
            self.prices = self._centre
            self._update_routes()
        reach, count = self._radius * self._usual, self._parts
        supply, supply_of, usage = self._make_columns(reach)
        reach = np.hstack([probability * reach for probability in self._probability])
        low, high = (self._centre - reach).clip(min=0), np.minimum(self._centre + reach, self._model.penalty)
        usage[..., 0] -= (usage[..., 1:] * low).sum(axis=2)
        order = find_part_precedences(self._part, count, self.relaxed.arcs)
        solution = solve_master(
            _restrict_prices(self._model, low, high), order, self._find_least_mined(), supply, supply_of, usage, budget
        )
        if solution is not None:
            self._adopt_solution(replace(solution, prices=low + solution.prices))
            self._update_routes()
        return solution is not None

    def _make_columns(self, reach: Array) -> tuple[Supply, Array, Array]:
        """The supply, each column's supply and its usage, as `solve_master` takes them.

        There is a column for each cell, and then come each class's alternative routes within `reach` of its prices.
        """
        cells, every = self._find_cells(), np.ones(self.periods, bool)
        mined = make_cell_supply(cells.parts, self._parts)
        supplies = [mined]
        column_supplies = [np.arange(len(cells.period))]
        usages = [self._make_empty_usage(len(cells.period))]
        for number, (choice, prices) in enumerate(zip(self._choices, self._find_class_prices(), strict=True)):
            totals = self._sum_amounts(self._lots[number], cells)
            self._add_class_usage(usages[0], number, self._sum_usage(choice, cells, totals, every))
            owner, change = self._alternatives.find_near(choice, prices, reach)
            owners, supply_of = np.unique(owner, return_inverse=True)
            shares = self._alternatives.find_shares(owners, cells, totals)
            first = sum(len(each.fixed) for each in supplies)
            supplies.append(Supply(sparse.csr_array(shares.T) @ mined.by_part, mined.fixed @ shares))
            # Each owner also gets a column that changes nothing. Those come last.
            column_supplies.append(first + np.concatenate([supply_of, np.arange(len(owners))]))
            usages.append(self._make_empty_usage(len(column_supplies[-1])))
            self._add_class_usage(usages[-1][: len(supply_of)], number, change)
        by_part, fixed = zip(*supplies, strict=True)
        return Supply(sparse.vstack(by_part), np.hstack(fixed)), np.hstack(column_supplies), np.vstack(usages)

    def _make_empty_usage(self, columns: int) -> Array:
        return np.zeros((columns, self.periods, 1 + self.prices.shape[1]))

    def _add_class_usage(self, wide: Array, number: int, usage: Array) -> None:
        """Add one class's usage to `wide`: its cash weighted by its probability, and its excesses in their own rows."""
        terms = usage.shape[2] - 1
        wide[..., 0] += self._probability[number] * usage[..., 0]
        wide[..., 1 + number * terms : 1 + (number + 1) * terms] = usage[..., 1:]

    def _evaluate_lagrangian(self, mined_value: float) -> float:
        """It also updates the box: its radius, and its centre if these prices are the best so far."""
        openings = list(map(self._value_opening_stocks, self._choices, self._find_class_prices()))
        value = float(mined_value + self._probability @ openings + price_constant_terms(self._model, self.prices))
        self._radius *= PARAMETERS.growth if value < self.least else PARAMETERS.shrinking
        if value < self.least:
            self.least, self._centre = value, self.prices
        return value

    def _list_outlooks(self) -> list[Outlook]:
        problem, routes = self.relaxed.problem, self.relaxed.routes
        return [
            Outlook(
                routes.network,
                routes.priced(prices),
                weigh_realisations(problem, problem.scenarios, (self._classes == number) / len(self._classes)),
            )
            for number, prices in enumerate(self._find_class_prices())
        ]


def _restrict_prices(model: LinearModel, low: Array, high: Array) -> LinearModel:
    """The model whose duals are the prices less `low`, and keep the prices at or below `high`.

    The columns must already have paid for their usage at `low`.
    """
    constant = model.constant.copy()
    constant[:, 0] -= (constant[:, 1:] * low).sum(axis=1)
    return replace(model, constant=constant, penalty=high - low)
