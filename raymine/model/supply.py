"""How much of each material a problem has, and for how many periods that would fill the stated capacities."""

from collections.abc import Iterator

import numpy as np

from raymine.jit import Array
from raymine.model.expressions import Expression
from raymine.model.flowsheet import Flowsheet, Node
from raymine.model.problem import Problem


def material_totals(problem: Problem) -> list[Array]:
    """By material: [realisation, attribute], for the realisations that are not held out."""
    totals = []
    for number, material in enumerate(problem.flowsheet.materials):
        mine = problem.mine(material.mine)
        own = mine.blocks, slice(mine.searched)
        totals.append(np.einsum("br,bra->ra", problem.material[own] == number, problem.amounts[own]))
    return totals


def years_of_feed(problem: Problem, totals: list[Array]) -> Iterator[tuple[str, float, float]]:
    """For each upper limit on a plain attribute: its name, all that could count towards it, and its mean size."""
    flowsheet = problem.flowsheet
    for location in [*flowsheet.mines.values(), *flowsheet.nodes.values()]:
        is_node = isinstance(location, Node)
        if isinstance(location, Node) and location.pile:
            continue
        reaching = [
            own.mean(axis=0)
            for material, own in zip(flowsheet.materials, totals, strict=True)
            if (location.name in _through_piles(flowsheet, material.to) if is_node else material.mine == location.name)
        ]
        for target in [*(location.capacity.values() if isinstance(location, Node) else ()), *location.targets]:
            (kind, name, _), *more = target.of.code
            if (
                more
                or target.per
                or target.is_cumulative
                or kind != "name"
                or name not in flowsheet.attributes
                or not reaching
            ):
                continue
            for limit in target.limits:
                stated = limit.bound[np.isfinite(limit.bound) & (limit.bound > 0)]
                if limit.side == "over" and len(stated) and not isinstance(limit.stated, Expression):
                    yield target.name, np.sum(reaching, axis=0)[flowsheet.attributes.index(name)], stated.mean()


def demands(flowsheet: Flowsheet) -> dict[str, Array]:
    """By node that gets all its feed by train: [period], the least mass that its targets ask for."""
    port, found = flowsheet.transport.port if flowsheet.transport else (), {}
    fed = {to for name in port for to in (*flowsheet.destinations(name), flowsheet.nodes[name].overflow)}
    for name in (name for name in port if name not in fed):
        bounds = [
            limit.bound
            for target in flowsheet.nodes[name].targets
            if not (target.per or target.is_cumulative)
            and [step[:2] for step in target.of.code] == [("name", flowsheet.attributes[flowsheet.mass])]
            for limit in target.limits
            if limit.side == "under"
        ]
        if bounds:
            found[name] = np.max(bounds, axis=0).clip(min=0)
    return found


def _through_piles(flowsheet: Flowsheet, names: tuple[str, ...]) -> set[str]:
    """The nodes that material sent to these can reach before it is treated."""
    reached, pending = set(), list(names)
    while pending:
        if (name := pending.pop()) not in reached:
            reached.add(name)
            node = flowsheet.nodes[name]
            pending += filter(None, [*(flowsheet.destinations(name) if node.pile else ()), node.overflow])
    return reached
