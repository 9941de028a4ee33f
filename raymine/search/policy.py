"""Completes a plan's destination policy where the search had no reason to prefer one destination to another.

A rule is one entry of the policy: the destination of one cluster in one period. A rule is met if some block of a
searched realisation is mined under it. An unmet rule changes no searched scenario's value, but it decides where such a
block goes in a held-out realisation, or in the real mine. So it gets its best destination at the plan's own marginal
values.

Where clusters are ordered by one grade, a band is a run of neighbouring clusters with the same destination, and a
cut-off lies between two bands. Among policies that are worth the same, the one with the fewest cut-offs wins.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from raymine.jit import Array, lean
from raymine.model.plan import Plan
from raymine.model.price_classes import find_markets, list_classes, list_policy_groups, map_groups
from raymine.search.local.context import SearchContext
from raymine.search.local.trials import end_trial, price_trial
from raymine.valuation.ledger import (
    BROKEN,
    GAIN,
    MULTIPLIER,
    NEW_BROKEN,
    OBJECTIVE,
    Ledger,
    add_to_feed,
    find_marginals,
    move_policy,
)

_ROUNDING = 1e-13  # of the objective: a smaller loss is a rounding error


class PolicyParameters(NamedTuple):
    """The usual margin is what a material's best destination usually earns over the next, per unit of mass."""

    alike: float = 0.005  # of the usual margin: destinations that differ by less count as equal
    pile_handicap: float = 1e-3  # of that difference: enough to prefer a dump to a pile from which nothing returns
    forbidding: float = 1e9  # times the least margin: a larger one only shows that a destination is forbidden
    passes: int = 3  # over the destinations, in fitting their charges


PARAMETERS = PolicyParameters()


def complete_policy(context: SearchContext, plan: Plan, hard_prices: Array) -> Plan:
    """The plan with the best destination in every unmet rule, and with the same value on the searched scenarios.

    `hard_prices` [period, hard limit] are the dual prices that a block pays for what it uses of the hard limits.
    """
    problem = context.problem
    materials = [number for number in plan.clusters if len(problem.flowsheet.materials[number].to) > 1]
    if not materials:
        return plan
    met, typical = _measure_clusters(context, plan)
    met *= _find_counting_rules(context, plan, problem.scenarios)
    is_sampled = _find_counting_rules(context, plan, problem.scenarios[:, context.evaluator.sample.counted])
    ledger = context.evaluator.blending.open(plan)  # piles as blends, since a queue cannot take a trial block
    ledger.prices[:, :, MULTIPLIER] = hard_prices
    find_marginals(ledger)
    policy, orders = plan.policy.copy(), []
    for number in materials:
        centres, scale = plan.clusters[number]
        order, is_ordered = np.lexsort(centres.T[::-1]), centres.shape[1] == 1
        policies = list_policy_groups(problem, plan.clusters, number)[:, order]
        if typical[policies].any():
            blocks = _fill_empty_clusters(typical[policies[0]], centres[order] / scale)
            for groups in policies:
                _set_unmet_rules(context, ledger, policy, groups, blocks, met[:, groups], is_ordered)
            _copy_nearest_classes(policy, policies, list_classes(problem.flowsheet.materials[number]), met, is_sampled)
            orders += list(policies) * is_ordered
    completed = replace(plan, policy=policy)
    simpler = _merge_bands(context, completed, orders, met > 0)
    if simpler is completed or (context.evaluator.sees_all and not problem.flowsheet.fifo_piles):
        return simpler
    is_worse = context.evaluator.evaluate(completed).beats(context.evaluator.evaluate(simpler))
    return completed if is_worse else simpler


def _measure_clusters(context: SearchContext, plan: Plan) -> tuple[Array, Array]:
    """Over the searched realisations: how many blocks meet each rule, and each group's mean block.

    The results are [period, group] and [group, attribute].
    """
    problem, groups = context.problem, plan.policy.shape[1]
    met, totals = np.zeros((problem.periods + 1) * groups), np.zeros((groups, problem.amounts.shape[2]))
    for mine in problem.mines:
        rows = plan.period[mine.blocks].astype(np.int64) * groups
        for realisation in range(mine.searched):
            group = context.evaluator.ledgers.group[mine.blocks, realisation]
            met += np.bincount(rows + group, minlength=len(met))
            for attribute, amounts in enumerate(problem.amounts[mine.blocks, realisation].T):
                totals[:, attribute] += np.bincount(group, amounts, groups)
    met, same_cluster = met.reshape(-1, groups), map_groups(problem, plan.clusters)[0]
    return met[:-1, same_cluster], (totals / met.sum(axis=0).clip(min=1)[:, None])[same_cluster]


def _find_counting_rules(context: SearchContext, plan: Plan, scenarios: Array) -> Array:
    """[period, group] bool: whether the rule's class of price occurs in some scenarios."""
    problem, in_market = context.problem, map_groups(context.problem, plan.clusters)
    counts = np.full(plan.policy.shape, not problem.flowsheet.reactions)
    for period, markets in enumerate(find_markets(problem.flowsheet, plan.class_limits, scenarios)):
        counts[period, in_market[np.unique(markets)]] = True
    return counts


def _copy_nearest_classes(policy: Array, policies: Array, classes: Array, met: Array, is_sampled: Array) -> None:
    """Where no lane is in a class of price, give its unmet rules the destinations of the nearest class that has one.

    `policies` [policy, cluster] are a material's groups, and `classes` is from `list_classes`.
    """
    for period, own in zip(*np.nonzero(~is_sampled[:, policies[:, 0]]), strict=True):
        distance = np.where(is_sampled[period, policies[:, 0]], np.abs(classes - classes[own]).sum(axis=1), np.inf)
        is_unmet = met[period, policies[own]] == 0
        policy[period, policies[own, is_unmet]] = policy[period, policies[distance.argmin(), is_unmet]]


def _fill_empty_clusters(blocks: Array, centres: Array) -> Array:
    """The [cluster, attribute] mean blocks, where a cluster that has no block takes that of the nearest centre."""
    known = np.flatnonzero(blocks.any(axis=1))
    return blocks[known[np.linalg.norm(centres[:, None] - centres[known], axis=2).argmin(axis=1)]]


def _set_unmet_rules(
    context: SearchContext, ledger: Ledger, policy: Array, groups: Array, blocks: Array, met: Array, is_ordered: bool
) -> None:
    """Write the unmet rules of one material's `groups` into `policy`.

    `blocks` [group, attribute] are their mean blocks, and `met` [period, group] counts the blocks under each rule.
    `is_ordered` says that the groups are sorted by a single grade, so that they form bands.
    """
    choices, mass = context.space.choices, np.abs(blocks[:, context.problem.flowsheet.mass])
    material, mine, mass = choices.material_of[groups[0]], choices.mine_of[groups[0]], np.where(mass > 0, mass, 1.0)
    is_pile = np.array([node.pile is not None for node in context.problem.flowsheet.nodes.values()])
    for period in np.flatnonzero((met == 0).any(axis=1)).tolist():
        nodes = choices.nodes[period, material, : choices.node_count[period, material]]
        gains = np.empty((len(groups), len(nodes)))
        _price_blocks(ledger, mine, int(groups[0]), period, nodes.astype(np.int64), blocks, gains)
        is_met, taken = met[period] > 0, (policy[period, groups, None] == nodes).argmax(axis=1)
        worth = np.nan_to_num(gains / mass[:, None], nan=-1e200, neginf=-1e200, posinf=-1e200)
        worth -= _fit_charges(worth[is_met], taken[is_met], (met[period] * mass)[is_met])
        regret = worth.max(axis=1, keepdims=True) - worth
        alike = PARAMETERS.alike * _find_usual_margin(regret)
        regret += PARAMETERS.pile_handicap * alike * is_pile[nodes]
        is_set, taken = _settle_within_bands(is_met, taken) if is_ordered else (is_met, taken)
        regret[is_set] = np.where(np.arange(len(nodes)) == taken[is_set, None], 0.0, np.inf)
        best = _find_cheapest_bands(regret, alike) if is_ordered else regret.argmin(axis=1)
        policy[period, groups[~is_met]] = nodes[best[~is_met]]


def _settle_within_bands(is_met: Array, taken: Array) -> tuple[Array, Array]:
    """[cluster] whether its rule is settled, and on which option.

    Met rules are settled. So are those between two met rules that agree.
    """
    is_set, taken = is_met.copy(), taken.copy()
    for low, high in pairwise(np.flatnonzero(is_met)):
        if taken[low] == taken[high]:
            is_set[low:high], taken[low:high] = True, taken[low]
    return is_set, taken


def _find_usual_margin(regret: Array) -> float:
    """The median by which a cluster's best destination beats the next, leaving out ties and forbidden destinations."""
    margins = np.where(regret > 0, regret, np.inf).min(axis=1)
    margins = margins[margins < PARAMETERS.forbidding * margins.min()]
    return float(np.median(margins)) if len(margins) else 1.0


@lean
def _price_blocks(
    ledger: Ledger, mine: int, group: int, period: int, nodes: Array, blocks: Array, gains: Array
) -> None:
    """Fill `gains` [block, node] with what one more such block would earn there, less the price of the hard limits.

    It is added in the lanes in which the `group` counts.
    """
    for block in range(len(blocks)):
        for option, node in enumerate(nodes):
            add_to_feed(ledger, mine, group, period, node, blocks[block])
            gains[block, option] = price_trial(ledger, -np.inf)
            end_trial(ledger, False)


def _fit_charges(worth: Array, taken: Array, mass: Array) -> Array:
    """[node]: the least charges per unit of mass under which the met rules come closest to being optimal.

    `worth` is [rule, node], per unit of mass. Each rule has `taken` a node for so much `mass`. A limit's dual price is
    only an estimate, and whole clusters fill a plant unevenly, so the plan's own choices show what the prices miss.
    """
    charges = np.zeros(worth.shape[1])
    for node in list(range(len(charges))) * PARAMETERS.passes:
        if ((worth - charges).argmax(axis=1) == taken).all():
            break
        lead = worth[:, node] - np.delete(worth - charges, node, axis=1).max(axis=1)
        tried = np.append(0.0, lead[np.argsort(np.abs(lead))])
        margin = lead - tried[:, None]
        loss = np.where(taken == node, -margin, margin).clip(min=0) @ mass
        charges[node] = tried[(loss <= loss.min() * (1 + 1e-9)).argmax()]
    return charges


def _find_cheapest_bands(regret: Array, cut_off: float) -> Array:
    """[cluster]: the nodes with the least total [cluster, node] regret, by dynamic programming.

    Each change of node between neighbouring clusters costs `cut_off`.
    """
    changes = cut_off * (1 - np.eye(regret.shape[1]))
    total, came_from = regret[0], []
    for row in regret[1:]:
        came_from.append((total + changes).argmin(axis=1))
        total = row + (total + changes).min(axis=1)
    path = [int(total.argmin())]
    for before in reversed(came_from):
        path.append(int(before[path[-1]]))
    return np.array(path[::-1])


def _merge_bands(context: SearchContext, plan: Plan, orders: list[Array], is_met: Array) -> Plan:
    """Merge each band that has met rules with a neighbouring band, if that loses nothing.

    `orders` has each material's groups in order of grade, and `is_met` is [period, group]. If nothing is merged, the
    result is `plan` itself.
    """
    ledger, has_changed = context.evaluator.blending.open(plan), False
    policy, least = ledger.routing.policy, -_ROUNDING * abs(ledger.totals[OBJECTIVE])
    find_marginals(ledger)
    for groups in orders:
        mine = context.space.choices.mine_of[groups[0]]
        for period in np.flatnonzero(is_met[:, groups].any(axis=1)).tolist():
            band = 0
            while band < len(bands := np.split(groups, np.flatnonzero(np.diff(policy[period, groups])) + 1)):
                beside = bands[max(band - 1, 0) : band] + bands[band + 1 : band + 2]
                nodes = [int(policy[period, other[0]]) for other in beside] * bool(is_met[period, bands[band]].any())
                is_joined = any(_try_band(ledger, mine, period, bands[band], node, least) for node in nodes)
                band, has_changed = band + (not is_joined), has_changed or is_joined
    return replace(plan, policy=policy) if has_changed else plan


@lean
def _try_band(ledger: Ledger, mine: int, period: int, groups: Array, node: int, least: float) -> bool:
    """Send some groups to a node, and keep the change if it gains at least `least` and no hard limit is broken."""
    for group in groups:
        move_policy(ledger, mine, group, period, node)
    price_trial(ledger, -least)
    is_kept = ledger.totals[GAIN] >= least and ledger.counts[NEW_BROKEN] == ledger.counts[BROKEN] == 0
    end_trial(ledger, is_kept)
    return is_kept


def compile_trials(ledger: Ledger) -> None:
    """Compile this module's kernels, by calling them on a ledger with nothing to try."""
    nothing = np.zeros(0, np.int64)
    _price_blocks(ledger, 0, 0, 0, nothing, np.zeros((0, 0)), np.zeros((0, 0)))
    _try_band(ledger, 0, 0, nothing, 0, 0.0)
    find_marginals(ledger)
