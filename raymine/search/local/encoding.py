"""The encoding of a plan's destinations and shares as a real vector, for the population methods.

The schedule is fixed. A destination's gene runs from 0 to the number of open destinations, and its whole part picks
one. A share's gene runs from 0 to 1, and a stream's genes are divided by their sum where they must be.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, inline, lean, signed
from raymine.model.fingerprint import digest
from raymine.model.plan import Plan
from raymine.search.local.context import SearchContext
from raymine.search.local.search_space import Choices
from raymine.search.local.trials import end_trial, find_least_gain, open_strict_ledger, price_trial, send_block
from raymine.search.rng import below, new_state, uniform
from raymine.valuation.ledger import (
    BROKEN,
    EXACT_PENALTY,
    OBJECTIVE,
    Ledger,
    move_policy,
    move_share,
    out_row,
    share_of,
)

# Columns of `streams`: the four of `Choices.planned`, then the lane, and the gene of the stream's first share.
FIRST, COUNT, WHOLE, PERIOD, LANE, GENE = range(6)
_MOST_KEPT = 1_000_000  # genes of all members: a larger population would swell every message and checkpoint


class Layout(NamedTuple):
    """What each gene decides. The destinations of clusters come first, then those of blocks, then the shares."""

    routed: Array  # [gene, (group, period, block or -1)]: the genes of destinations
    clusters: int  # how many of those are clusters
    streams: Array  # [stream in a period and lane, 6]; a planned stream's lane is -1


class Encoding:
    """Values vectors on a strict ledger of a plan, which is left at the last vector that was valued.

    Three arrays are [gene]: `start` is the plan's own vector, `upper` has the largest values, and `is_share` marks the
    shares.
    """

    def __init__(self, context: SearchContext, plan: Plan, rng: np.random.Generator) -> None:
        self._context, self._plan, self._random = context, plan, new_state(rng)
        choices, periods, lanes = context.space.choices, context.problem.periods, context.evaluator.ledgers.lanes
        self.ledger = open_strict_ledger(context.evaluator, plan)

        period, group = np.tile(np.arange(periods), len(choices.clusters)), np.repeat(choices.clusters, periods)
        blocks = choices.own[plan.period[choices.own] < periods]
        node = np.concatenate([plan.policy[period, group], plan.destination[blocks]])
        block = np.concatenate([np.full(len(group), -1), blocks])
        group, period = (
            np.append(group, context.evaluator.ledgers.group[blocks, 0]),
            np.append(period, plan.period[blocks]),
        )
        options = choices.node_count[period, choices.material_of[group]]
        option = (choices.nodes[period, choices.material_of[group]] == node[:, None]).argmax(axis=1)
        routed = np.column_stack([group, period, block]).astype(np.int64)[options > 1]

        rows = [(*row, -1) for row in choices.planned] + [
            (*row, lane) for row in choices.recourse for lane in range(lanes)
        ]
        streams = np.array([(*row, 0) for row in rows], np.int64).reshape(-1, 6)
        streams[:, GENE] = len(routed) + np.cumsum(streams[:, COUNT]) - streams[:, COUNT]
        table = context.evaluator.ledgers.lane_shares(context.evaluator.ledgers.share_rows(self.ledger))
        shares = [table[first : first + count, when, max(lane, 0)] for first, count, _, when, lane in rows]

        self.layout = Layout(routed, int(np.count_nonzero(routed[:, 2] < 0)), streams)
        self.start = np.concatenate([option[options > 1] + 0.5, *shares])
        self.is_share = np.arange(len(self.start)) >= len(routed)
        self.upper = np.concatenate([options[options > 1] - 1e-9, np.ones(self.is_share.sum())])
        self.work = 0  # done so far, in moves or their equivalent

    def identify(self, count: int) -> str | None:
        """A key that stays the same while a population of so many fits the genes; None if it is too large to keep."""
        return digest((count, *self.layout, self.upper)) if count * len(self.start) <= _MOST_KEPT else None

    def take_in_plan(self, vectors: Array) -> tuple[Array, Array]:
        """An earlier round's vectors and their values now. If the plan beats them all, it replaces the worst.

        This is how a plan from another island or method enters a population.
        """
        vectors, values, (own,) = vectors.copy(), self.value(vectors), self.value(self.start[None])
        if own > values.max():
            worst = values.argmin()
            vectors[worst], values[worst] = self.start, own
        return vectors, values

    def population(self, count: int, rng: np.random.Generator) -> Array:
        """[member, gene]: `scattered` vectors, of which the last is replaced by the plan's own."""
        vectors = self.scattered(count, rng)
        vectors[-1] = self.start
        return vectors

    def scattered(self, count: int, rng: np.random.Generator) -> Array:
        """[member, gene]: from wholly random vectors, as in the papers, down to some that are near the plan."""
        redraw_chance = np.geomspace(1, min(2 / len(self.start), 0.5), count)[:, None]
        shape = count, len(self.start)
        return np.where(rng.random(shape) < redraw_chance, rng.random(shape) * self.upper, self.start)

    def value(self, vectors: Array) -> Array:
        """[member]: the objectives of [member, gene] vectors, less a huge penalty per unit over a hard limit."""
        values = np.empty(len(vectors))
        _value_vectors(self.ledger, self._context.space.choices, self.layout, vectors, values)
        self.work += len(vectors) * (self._context.problem.periods + len(self.start) // 20)
        return values

    def climb(self, vector: Array, tries: int, on_shares: bool) -> float:
        """Hill climbing: try changes to single shares or destinations of a vector, in place. Returns its value."""
        self.value(vector[None])
        _climb_genes(self.ledger, self._context.space.choices, self.layout, vector, self._random, tries, on_shares)
        self.work += tries
        return float(self.value(vector[None])[0])

    def plan_of(self, vector: Array) -> Plan:
        """The plan that a vector stands for."""
        self.value(vector[None])
        return self._context.evaluator.read_plan(self.ledger, self._plan)


@lean
def _apply_destination_gene(ledger: Ledger, choices: Choices, routed: Array, gene: float) -> None:
    group, period, block = routed[0], routed[1], routed[2]
    node = signed(choices.nodes[period, choices.material_of[group], int(gene)])
    if block < 0 and node != ledger.routing.policy[period, group]:
        move_policy(ledger, choices.mine_of[group], group, period, node)
    elif block >= 0 and node != ledger.routing.destination[block]:
        send_block(ledger, choices, block, period, node)


@inline
def _apply_share_genes(ledger: Ledger, stream: Array, vector: Array) -> None:
    total = 0.0
    for option in range(stream[COUNT]):
        total += vector[stream[GENE] + option]
    for option in range(stream[COUNT]):
        share = vector[stream[GENE] + option]
        if stream[WHOLE] or total > 1:
            share = share / total if total > 0 else 1 / stream[COUNT]
        for lane in range(max(stream[LANE], 0), ledger.sizes.lanes if stream[LANE] < 0 else stream[LANE] + 1):
            if share != share_of(ledger, stream[FIRST] + option, stream[PERIOD], lane):
                move_share(ledger, stream[FIRST] + option, stream[PERIOD], lane, share)


@inline
def _find_fitness(ledger: Ledger) -> float:
    breach = 0.0
    for period in range(ledger.sizes.periods if ledger.counts[BROKEN] else 0):
        for limit in range(ledger.prices.shape[1]):
            excess = ledger.out[out_row(ledger, period), ledger.sizes.totals_at + 1 + limit]
            breach += ledger.prices[period, limit, EXACT_PENALTY] * max(excess, 0.0)
    return ledger.totals[OBJECTIVE] - breach


@lean
def _value_vectors(ledger: Ledger, choices: Choices, layout: Layout, vectors: Array, values: Array) -> None:
    for member in range(len(vectors)):
        vector, is_finite = vectors[member], True
        for blocks in (False, True):  # one trial cannot move both blocks and a policy
            for gene in range(layout.clusters, len(layout.routed)) if blocks else range(0, layout.clusters):
                _apply_destination_gene(ledger, choices, layout.routed[gene], vector[gene])
            for stream in range(0 if blocks else len(layout.streams)):
                _apply_share_genes(ledger, layout.streams[stream], vector)
            is_finite &= price_trial(ledger, np.inf) > -np.inf
            end_trial(ledger, is_finite)
        values[member] = _find_fitness(ledger) if is_finite else -np.inf


@lean
def _climb_genes(
    ledger: Ledger, choices: Choices, layout: Layout, vector: Array, random: Array, tries: int, on_shares: bool
) -> None:
    """Send a cluster or block elsewhere, or double or halve a share."""
    for _ in range(tries if len(layout.streams if on_shares else layout.routed) else 0):
        if on_shares:
            stream = layout.streams[below(random, len(layout.streams))]
            gene = stream[GENE] + below(random, stream[COUNT])
            before = vector[gene]
            vector[gene] = min(max(2 * before, 0.02), 1.0) if uniform(random) < 0.5 else before / 2
            _apply_share_genes(ledger, stream, vector)
        else:
            gene = below(random, len(layout.routed))
            before, routed = vector[gene], layout.routed[gene]
            count = choices.node_count[routed[1], choices.material_of[routed[0]]]
            vector[gene] = (int(before) + 1 + below(random, count - 1)) % count + 0.5
            _apply_destination_gene(ledger, choices, routed, vector[gene])
        gains = price_trial(ledger, np.inf) > find_least_gain(ledger)
        end_trial(ledger, gains)
        if not gains:
            vector[gene] = before
