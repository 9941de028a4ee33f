"""A baseline: annealing as Goodfellow and Dimitrakopoulos (2016) describe it, on raymine's ledger.

A move takes any block to another period with all that its slopes drag along, sends a cluster elsewhere, or adds a
normal number to one scenario's share of a stream. Each kind has as its temperature a quantile of what its worsening
moves have lost, and that quantile falls geometrically. Each pass starts from the best plan so far. It serves problems
with no planned shares and no hard limits, like copper-gold.

The paper gives no limit to a cone and no rule for the new period. Here cones are small and periods near more often
than not, which makes the baseline much stronger. The other settings are the best of those tried in short runs.
"""

from dataclasses import replace

import numba
import numpy as np

from raymine.jit import Array, signed
from raymine.model.plan import Plan
from raymine.pit.arcs import reverse
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.local.share_steps import nudge_share
from raymine.search.rng import below, draw_normal, new_state, uniform
from raymine.valuation.ledger import GAIN, OBJECTIVE, accept, move_block, move_policy, price, reject

SEQUENCE_SHARE, CONE_POWER = 0.6, 10
STREAM_SHARE, STREAM_STEP = 0.15, 0.1  # of the moves, where there are shares; and the paper's spread of a step
FIRST_QUANTILE, LAST_QUANTILE = 0.3, 0.02
BINS, BATCH = 256, 20_000  # a bin is a quarter of a doubling


@numba.njit(_nrt=False, error_model="numpy")
def _perturb_sequence(ledger, above, under, cone, seen, random):
    periods, unmined = ledger.routing.period, ledger.sizes.periods
    block = below(random, len(periods))
    near = periods[block] + 2 * below(random, 2) - 1
    new = near if uniform(random) < 0.7 else below(random, unmined + 1)
    if new == periods[block] or not 0 <= new <= unmined:
        return False
    earlier, largest = new < periods[block], len(periods) ** (uniform(random) ** CONE_POWER)
    arcs = above if earlier else under
    cone[0], seen[block] = block, True
    done, size = 0, 1
    while done < size <= largest:
        block = cone[done]
        done += 1
        for arc in range(arcs.first[block], arcs.last[block]):
            other = block + arcs.step[arc]
            if not seen[other] and (periods[other] > new if earlier else periods[other] < new):
                cone[size], seen[other] = other, True
                size += 1
    for block in cone[:size]:
        seen[block] = False
        if size <= largest:
            move_block(ledger, block, new, signed(ledger.routing.destination[block]))
    return size <= largest


@numba.njit(_nrt=False, error_model="numpy")
def _anneal(ledger, above, under, choices, cone, seen, random, temperature, losses, moves):
    for _ in range(moves):
        kind = int(uniform(random) >= SEQUENCE_SHARE)
        if len(choices.recourse) and uniform(random) < STREAM_SHARE:
            kind, stream = 2, choices.recourse[below(random, len(choices.recourse))]
            lane = below(random, ledger.sizes.lanes)
            nudge_share(ledger, stream, below(random, stream[1]), lane, STREAM_STEP * draw_normal(random))
        elif kind == 0:
            while not _perturb_sequence(ledger, above, under, cone, seen, random):
                pass
        else:
            period, group = below(random, ledger.sizes.periods), choices.clusters[below(random, len(choices.clusters))]
            material = choices.material_of[group]
            node = choices.nodes[period, material, below(random, choices.node_count[period, material])]
            move_policy(ledger, choices.mine_of[group], group, period, signed(node))
        price(ledger)
        loss = -ledger.totals[GAIN]
        if loss > 1e-3:
            losses[kind, min(int(4 * np.log2(1 + loss)), BINS - 1)] += 1
        if loss > -temperature[kind] * np.log(1 - uniform(random)):
            reject(ledger)
        else:
            accept(ledger)


def random_policy(context: SearchContext, plan: Plan, rng: np.random.Generator) -> Plan:
    choices, policy = context.space.choices, plan.policy.copy()
    for group in choices.clusters:
        material = choices.material_of[group]
        policy[:, group] = choices.nodes[
            np.arange(len(policy)), material, rng.integers(choices.node_count[:, material])
        ]
    return replace(plan, policy=policy)


def paper_pass(context: SearchContext, plan: Plan, budget: Budget, rng: np.random.Generator) -> Plan:
    """One pass from hot to cold. The budget's work is valued moves."""
    problem, monitor = context.problem, budget.monitor
    assert not len(context.space.choices.planned) and not context.evaluator.ledgers.compiled.hard
    ledger, count = context.evaluator.open(plan), problem.block_count
    graphs = problem.arcs, reverse(problem.arcs, np.ones(count, bool))
    scratch = np.empty(count, np.int64), np.zeros(count, bool), new_state(rng)
    losses, temperature, work = np.zeros((3, BINS)), np.zeros(3), 0
    best, value = plan, ledger.totals[OBJECTIVE]
    while (spent := budget.spent(work)) < 1:
        _anneal(ledger, *graphs, context.space.choices, *scratch, temperature, losses, BATCH)
        temperature = _quantiles(losses, FIRST_QUANTILE * (LAST_QUANTILE / FIRST_QUANTILE) ** spent)
        losses *= 0.9
        work += BATCH
        if ledger.totals[OBJECTIVE] > value:
            now = context.evaluator.read_plan(ledger, plan)
            best, value = replace(now, period=now.period.copy(), policy=now.policy.copy()), ledger.totals[OBJECTIVE]
        monitor.report(moves=monitor.latest.moves + BATCH, objective=max(value, monitor.latest.objective or value))
    return best


def _quantiles(losses: Array, share: float) -> Array:
    counts = np.cumsum(losses, axis=1)
    return np.array([2 ** (np.searchsorted(row, share * row[-1]) / 4) - 1 for row in counts])
