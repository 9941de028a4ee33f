"""Plans made the conventional way, as baselines: a fixed order of blocks and fixed cut-offs."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from raymine.analysis.ultimate_pit import ultimate_pit
from raymine.jit import Array
from raymine.model.clusters import assign_groups, fit_clusters
from raymine.model.plan import Plan, empty_plan
from raymine.model.problem import Problem
from raymine.pit.closure import maximum_closure
from raymine.valuation.alone import block_values, parcels


def worth_per_tonne(problem: Problem, plan: Plan, group: Array) -> Array:
    """[group, node], taken alone; minus infinity where there is no route."""
    flowsheet = problem.flowsheet
    worth = np.zeros((plan.policy.shape[1], len(flowsheet.nodes)))
    for blocks, scenarios, _, by_node in parcels(problem, np.ones(problem.block_count, bool)):
        realisation = problem.scenarios[problem.mine_of[blocks[0]], scenarios.argmax()]
        for node, values in by_node.items():
            np.add.at(worth[:, node], group[blocks, realisation], values[0] + 1e-9)  # 0 marks no route
    tonnes = np.bincount(group.ravel(), problem.amounts[:, :, flowsheet.mass].ravel(), len(worth))
    return np.where(worth != 0, worth, -np.inf) / tonnes.clip(min=1)[:, None]


def in_order(plan: Plan, order: Array, node: Array, load: Array, limits: Array) -> Plan:
    """A period ends when the next block would pass a limit. `load` is [block, limit] and `limits` [period, limit]."""
    period, total, start = plan.period.copy(), np.cumsum(load[order], axis=0), 0
    for now, limit in enumerate(limits):
        room = limit + (total[start - 1] if start else 0)
        end = min(np.searchsorted(column, most, side="right") for column, most in zip(total.T, room, strict=True))
        period[order[start:end]], start = now, end
    return replace(plan, period=period, policy=np.tile(node.astype(np.int16), (len(limits), 1)))


def limits_of(problem: Problem, *names: str) -> Array:
    return np.column_stack([problem.flowsheet.targets[name].limits[0].bound for name in names])


def bench_by_bench(problem: Problem) -> Iterator[Plan]:
    """For copper-gold: the ultimate pit from the top down, under a range of fixed cut-offs.

    Each cluster always goes where it is worth most after a charge per tonne at the mill and the heap leach. The
    fleet's, the mill's and the heap leach's limits hold on average.
    """
    flowsheet, plan = problem.flowsheet, empty_plan(problem, fit_clusters(problem))
    group, tonnes = assign_groups(problem, plan.clusters), problem.amounts[:, :, flowsheet.mass]
    worth, plants = (
        worth_per_tonne(problem, plan, group),
        [flowsheet.node_number[name] for name in ("mill", "heap_leach")],
    )
    limits = limits_of(problem, "pit.fleet", "mill.capacity.tonnes", "heap_leach.stacking")
    order = np.flatnonzero(maximum_closure(problem.arcs, block_values(problem)[0]))[::-1]
    for charges in product(range(0, 16, 3), range(0, 9, 2)):
        node = (worth - np.bincount(plants, charges, len(flowsheet.nodes))).argmax(axis=1)
        load = np.mean([tonnes, *(tonnes * (node[group] == plant) for plant in plants)], axis=2).T
        yield in_order(plan, order, node, load, limits)


def nested_shells(problem: Problem) -> Iterator[Plan]:
    """For three-pits: pushbacks of nested shells, each bench by bench and all pits abreast, under fixed cut-offs.

    Ore that pays a charge per tonne goes to the mill, and other ore that pays to its pile. The fleet's limit holds in
    every scenario, and a share of the mill's on average; the piles fill the rest.
    """
    flowsheet, plan = problem.flowsheet, empty_plan(problem, fit_clusters(problem))
    group, factor = assign_groups(problem, plan.clusters), ultimate_pit(problem)[1]
    tonnes, hours = (problem.amounts[:, :, flowsheet.attributes.index(name)] for name in ("tonnes", "sag_hours"))
    worth, mill, dump = (
        worth_per_tonne(problem, plan, group),
        flowsheet.node_number["mill"],
        flowsheet.node_number["dump"],
    )
    piles = np.array(
        [flowsheet.node_number.get(f"{material.name.split('_')[0]}_pile", dump) for material in flowsheet.materials]
    )
    pile = np.repeat(piles, [len(plan.clusters[at].centres) if at in plan.clusters else 1 for at in range(len(piles))])
    limits = limits_of(problem, "complex.fleet", "mill.capacity.tonnes", "mill.capacity.sag_hours")
    height = np.concatenate([mine.position[:, 2] for mine in problem.mines if mine.position is not None])
    inside = np.flatnonzero(~np.isnan(factor))
    for width, charge, share in product((0.05, 0.2, 0.34, 0.5), (10, 20, 30, 40), (0.8, 0.9, 1.0)):
        order = inside[np.lexsort((-height[inside], np.ceil(factor[inside] / width - 1e-9)))]
        gain = worth[:, mill] - worth[:, dump]
        node = np.where(gain > charge, mill, np.where(gain > 1, pile, dump))
        milled = node[group] == mill
        load = np.column_stack([tonnes.max(axis=1), (tonnes * milled).mean(axis=1), (hours * milled).mean(axis=1)])
        yield in_order(plan, order, node, load, limits * [1, share, share])
