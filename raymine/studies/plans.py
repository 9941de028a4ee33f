"""Taking a plan from the problem that it was made for to another."""

from dataclasses import replace

import numpy as np

from raymine.model.clusters import assign_groups, group_materials
from raymine.model.plan import Plan, empty_plan, open_destinations
from raymine.model.problem import Problem


def outline(problem: Problem) -> object:
    """What two problems must share for a plan to be carried between them: blocks, periods and routes."""
    materials = tuple(replace(each, clusters=min(each.clusters, 1)) for each in problem.flowsheet.materials)
    return empty_plan(replace(problem, flowsheet=replace(problem.flowsheet, materials=materials)), {}).layout


def filled(plan: Plan, problem: Problem) -> Plan:
    """The plan with a sensible rule for a cluster in each period in which the problem's one orebody has none of it.

    The search leaves those rules to chance, since they change nothing there, but other orebodies will meet them. Each
    is taken from the nearest period that has blocks of the cluster, if that destination is open.
    """
    flowsheet, policy = problem.flowsheet, plan.policy.copy()
    used = np.zeros((flowsheet.periods + 1, policy.shape[1]), bool)
    used[plan.period, assign_groups(problem, plan.clusters)[:, 0]] = True
    allowed = [open_destinations(flowsheet, material) for material in flowsheet.materials]
    for group, material in enumerate(group_materials(problem, plan.clusters)):
        known = np.flatnonzero(used[:-1, group])
        for period in np.flatnonzero(~used[:-1, group]):
            nearest = plan.policy[known[np.argsort(np.abs(known - period), kind="stable")], group]
            usable = [node for node in nearest if node in allowed[material][period]]
            policy[period, group] = usable[0] if usable else policy[period, group]
    return replace(plan, policy=policy)
