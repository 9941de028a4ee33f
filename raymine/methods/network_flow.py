"""Network-flow improvement, after de Freitas Silva, Lamghari and Dimitrakopoulos (2014).

A backward pass puts off a cone at each boundary between periods, and a forward pass brings one forward. The cones of
a boundary are a layer of nodes, one of them empty. An arc is a period that gains one cone and loses another, so a
chain of cones can pass through full periods. The layers make the longest path a matter of dynamic programming.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from raymine.jit import Array, inline, lean, signed
from raymine.methods.method import ScheduleMethod
from raymine.search.budget import Budget
from raymine.search.local.block_moves import draw_deeper_block
from raymine.search.local.context import SearchContext
from raymine.search.local.frontier import EARLIER, LATER
from raymine.search.local.move_kind import TrialPlan
from raymine.search.local.trials import end_trial, keep_if_better, make_strict_trial, try_cones
from raymine.search.rng import below, uniform
from raymine.search.state import State, offer_plan
from raymine.valuation.ledger import EXACT_PENALTY, GAIN, VALUED, Ledger, out_row


class NetworkFlowParameters(NamedTuple):
    """How many cones are sampled, and when the method gives up."""

    draws: int = 12  # cones that are priced for each that becomes a node
    most_failures: int = 60  # graphs in a row without a gain; each holds only a sample of the cones


PARAMETERS = NetworkFlowParameters()


class NetworkFlow(ScheduleMethod):
    """Builds graphs in one direction until one gives no gain, and then turns to the other."""

    name = "network-flow"

    cone: int = Field(default=40, ge=1, le=10_000)  # the most blocks in a node
    nodes: int = Field(default=16, ge=1, le=200)  # in a layer

    def improve(self, context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
        periods, plan = context.problem.periods, state.current.plan
        trial = make_strict_trial(context, plan, rng, (periods + 1) * (self.cone + 2))
        work, direction, failures = 0, LATER, 0
        while failures < PARAMETERS.most_failures and not budget.is_over(work):
            has_gained = self._improve_along_paths(trial, direction, budget)
            direction, failures = (direction, 0) if has_gained else (1 - direction, failures + 1)
            trials = periods * self.nodes * (self.nodes + PARAMETERS.draws)
            context.evaluator.report(budget.monitor, trial.ledger, trials)
            work += trials
        return replace(
            offer_plan(context, state, context.evaluator.read_plan(trial.ledger, plan), budget, rng),
            is_settled=failures == PARAMETERS.most_failures,
        )

    def _improve_along_paths(self, trial: TrialPlan, direction: int, budget: Budget) -> bool:
        """Build one graph and take its paths, the longest first, as long as they gain."""
        periods, size = trial.ledger.sizes.periods, self.nodes + 1
        seeds, alone = np.full((periods + 1, size, 2), -1), np.zeros((periods + 1, size))  # the source comes first
        weights = np.full((periods, size, size), -np.inf)
        drawn, gains = np.empty((PARAMETERS.draws * self.nodes, 2), np.int64), np.empty(PARAMETERS.draws * self.nodes)
        for period in range(periods):
            if budget.is_over():
                return False
            _draw_cones(trial, period, direction, self.cone, drawn, gains)
            found = np.unique(np.where(np.isfinite(gains), drawn[:, 0], -1), return_index=True)
            ranked = found[1][found[0] >= 0]
            ranked = ranked[np.argsort(-gains[ranked], kind="stable")]
            # Cones that lose on their own may make room for others, so half the nodes are taken unranked.
            chosen = [*ranked[: size // 2], *np.sort(ranked[size // 2 :])][: self.nodes]
            seeds[period + 1, 1 : len(chosen) + 1], alone[period + 1, 1 : len(chosen) + 1] = (
                drawn[chosen],
                gains[chosen],
            )
            _weigh_arcs(trial, period, self.cone, seeds[period : period + 2], alone[period], drawn, weights[period])

        has_gained = False
        for _ in range(self.nodes):
            length, path = longest_path(weights)
            if not length > 0:
                break
            layers = np.flatnonzero(path)
            chain = seeds[layers + 1, path[layers]]
            has_gained |= keep_if_better(trial, try_cones(trial, chain, self.cone, np.inf))
            weights[layers, :, path[layers]] = -np.inf
        return has_gained


def longest_path(weights: Array) -> tuple[float, Array]:
    """The length of the longest path through a layered graph, and [layer] its nodes.

    `weights` is [layer, node before, node], with minus infinity for no arc. Every path starts from node 0.
    """
    lengths, before = weights[0, 0], []
    for layer in weights[1:]:
        through = lengths[:, None] + layer
        before.append(through.argmax(axis=0))
        lengths = through.max(axis=0)
    path = [int(lengths.argmax())]
    for nodes in reversed(before):
        path.append(int(nodes[path[-1]]))
    return float(lengths.max()), np.array(path[::-1])


@lean
def _draw_cones(trial: TrialPlan, boundary: int, direction: int, largest: int, seeds: Array, gains: Array) -> None:
    """Draw cones that could cross the boundary after a period, with what each gains alone, hard limits aside."""
    frontier, random = trial.frontier, trial.buffer.random
    row = 2 * (boundary + (direction == EARLIER)) + direction
    gains[:] = -np.inf
    for draw in range(len(seeds) if frontier.sizes[row] else 0):
        block = signed(frontier.members[row, below(random, frontier.sizes[row])])
        if uniform(random) < 0.5:
            block = draw_deeper_block(frontier, trial.ledger.routing.period, block, direction, random)
        seeds[draw, 0], seeds[draw, 1] = block, boundary + (direction == LATER)
        if try_cones(trial, seeds[draw : draw + 1], largest, np.inf) > -np.inf:
            gains[draw] = trial.ledger.totals[GAIN]
        end_trial(trial.ledger, False)


@inline
def _find_penalty_cost(ledger: Ledger, period: int) -> float:
    """What the priced trial adds to the exact penalties of one period's hard limits."""
    cost, row = 0.0, out_row(ledger, period)
    for limit in range(ledger.prices.shape[1] * ledger.marks[period + 1, VALUED]):
        at = ledger.sizes.totals_at + 1 + limit
        cost += ledger.prices[period, limit, EXACT_PENALTY] * (
            max(ledger.out[row ^ 1, at], 0.0) - max(ledger.out[row, at], 0.0)
        )
    return cost


@lean
def _weigh_arcs(
    trial: TrialPlan, period: int, largest: int, seeds: Array, alone: Array, pair: Array, weights: Array
) -> None:
    """An arc weighs what its second cone adds to its first, less the cost of the hard limits of the period between."""
    for first in range(len(weights)):
        for second in range(len(weights)):
            if (first and seeds[0, first, 0] < 0) or (second and seeds[1, second, 0] < 0):
                continue
            for column in range(2):
                pair[0, column], pair[1, column] = seeds[0, first, column], seeds[1, second, column]
            if try_cones(trial, pair[:2], largest, np.inf) > -np.inf:
                weights[first, second] = (
                    trial.ledger.totals[GAIN] - alone[first] - _find_penalty_cost(trial.ledger, period)
                )
            end_trial(trial.ledger, False)
