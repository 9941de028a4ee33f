"""Cheap plans that a default solve should match. `evaluate` values each on the true problem."""

import gc
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

import raymine
from benchmarks.common import WORK
from benchmarks.conventional import in_order
from benchmarks.gauntlet.problems import Case, write_case
from raymine.model.clusters import assign_groups, fit_clusters, group_materials
from raymine.model.plan import BY_BLOCK, Plan, empty_plan
from raymine.model.problem import Problem
from raymine.pit.shells import nested_shells
from raymine.valuation.alone import block_values

RIVALS = ("linear", "shells", "seed", "longer")
LONGER = 5
_SHELLS = 20


def seconds_for(case: Case) -> float:
    return round(3 + case.periods / 12)


def run_case(seed: int) -> tuple[Case, float | None, float | None, dict[str, float | None]]:
    """The case, its solve's objective and proven gap, and each rival's objective."""
    gc.set_threshold(200_000)  # as the command does
    case = write_case(seed, WORK / "gauntlet" / str(seed))
    problem, seconds = raymine.load(case.path), seconds_for(case)
    result = raymine.solve(problem, time=seconds, islands=1, tracking=False)
    rivals = {rival: value_solve(case, rival, time=seconds) for rival in RIVALS}
    assert result.bound is None or all(result.bound >= value for value in rivals.values() if value is not None), seed
    return case, _value(problem, result.plan), result.gap, rivals


def value_solve(case: Case, rival: str | None, **budget: Any) -> float | None:
    """The objective of the default solve, or of a rival. None if the case has no such rival, or it is infeasible.

    The budget is `time` or `rounds`. Each solve has one island.
    """
    problem = raymine.load(case.path)
    if rival == "shells":
        values = [_value(problem, plan) for plan in shell_plans(problem, case.grade)]
        return max((value for value in values if value is not None), default=None)
    if rival == "linear" and not case.simplified:
        return None
    budget = {name: amount * (LONGER if rival == "longer" else 1) for name, amount in budget.items()}
    solved = case.simplified if rival == "linear" and case.simplified else problem
    seed = {"seed": 1, "longer": 2}.get(rival or "", 0)
    return _value(problem, raymine.solve(solved, seed=seed, islands=1, tracking=False, **budget).plan)


def _value(problem: Problem, plan: Plan) -> float | None:
    result = raymine.evaluate(problem, plan)
    return result.objective if result.feasible else None


def shell_plans(problem: Problem, usual_grade: float) -> Iterator[Plan]:
    """Pushbacks of nested shells, each bench by bench, under a range of cut-offs that never change.

    Rock from the cut-off up goes to the mill, and what pays below it to the leach pad or the pile. A period ends when
    the fleet or the mill is full, the latter on average or in any realisation.
    """
    flowsheet, plan, values = problem.flowsheet, empty_plan(problem, fit_clusters(problem)), block_values(problem)[0]
    factors = np.linspace(1 / _SHELLS, 1, _SHELLS)
    shell = nested_shells(problem.arcs, lambda at, own: np.minimum(values[own], factors[at] * values[own]), _SHELLS)
    inside, height = np.flatnonzero(shell < _SHELLS), np.concatenate([mine.position[:, 2] for mine in problem.mines])
    group, (tonnes, gold) = assign_groups(problem, plan.clusters), np.moveaxis(problem.amounts[:, :, :2], 2, 0)
    grade = np.bincount(group.ravel(), gold.ravel()) / np.bincount(group.ravel(), tonnes.ravel()).clip(min=1)
    has_choice = np.array([len(material.to) > 1 for material in flowsheet.materials])[
        group_materials(problem, plan.clusters)
    ]
    limits = np.column_stack(
        [flowsheet.targets[name].limits[0].bound for name in ("complex.fleet", "mill.capacity.tonnes")]
    )
    mill, dump = flowsheet.node_number["mill"], flowsheet.node_number["dump"]
    second = flowsheet.node_number.get("leach", flowsheet.node_number.get("pile", dump))

    def destinations(grades: np.ndarray, cut_off: float) -> np.ndarray:
        return np.where(grades >= cut_off, mill, np.where(grades >= 0.35 * usual_grade, second, dump)).astype(np.int16)

    for width, share, fullest in product((1, 5), (0.3, 0.45, 0.6, 0.8), (np.mean, np.max)):
        order = inside[np.lexsort((-height[inside], shell[inside] // width))]
        by_group = destinations(np.resize(grade, len(has_choice)), share * usual_grade)
        node = np.where(has_choice & (plan.policy[0] != BY_BLOCK), by_group, plan.policy[0])
        own = destinations(gold.sum(axis=1) / tonnes.sum(axis=1), share * usual_grade)
        is_milled = np.where(problem.by_block[:, None], own[:, None], node[group]) == mill
        load = np.column_stack([tonnes.max(axis=1), fullest(tonnes * is_milled, axis=1)])
        yield replace(in_order(plan, order, node, load, limits), destination=own)
