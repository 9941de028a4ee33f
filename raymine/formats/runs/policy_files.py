"""The tables of a destination policy: `clusters.csv`, `policy.csv` and, with `reacts_to`, `classes.csv`."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from raymine.formats.runs.plan_table import UNSET, PlanTable
from raymine.formats.tables.safe_csv import write_csv
from raymine.jit import Array
from raymine.model.clusters import Clusters
from raymine.model.flowsheet import Flowsheet, Material
from raymine.model.plan import Plan
from raymine.model.price_classes import list_classes, list_limit_columns, list_policy_groups
from raymine.model.problem import Problem
from raymine.model.schema import MOST_MARKETS

CLASSES_FILE = "classes.csv"
_CLASS = "class."  # how a column of policy.csv that holds a parameter's class begins


def write_policy(folder: Path, problem: Problem, plan: Plan) -> None:
    header = ["mine", "material", "cluster"]
    classes = [_CLASS + name for name in _list_watched(problem.flowsheet)]
    write_csv(folder / "clusters.csv", [*header, "by", "centre", "scale"], _cluster_rows(problem, plan))
    write_csv(folder / "policy.csv", [*header, "period", "destination", *classes], _policy_rows(problem, plan))
    if classes:
        write_csv(
            folder / CLASSES_FILE, ["parameter", "classes", "class", "period", "above"], _class_rows(problem, plan)
        )


def _list_watched(flowsheet: Flowsheet) -> list[str]:
    """The parameters that any material reacts to."""
    return list(dict.fromkeys(each.parameter for each in flowsheet.reactions))


def _cluster_rows(problem: Problem, plan: Plan) -> Iterator[Sequence[Any]]:
    for number, (centres, scale) in plan.clusters.items():
        material = problem.flowsheet.materials[number]
        for cluster, centre in enumerate(centres.tolist(), 1):
            for values in zip(material.by, centre, scale.tolist(), strict=True):
                yield material.mine, material.name, cluster, *values


def _policy_rows(problem: Problem, plan: Plan) -> Iterator[Sequence[Any]]:
    names, watched = list(problem.flowsheet.nodes), _list_watched(problem.flowsheet)
    for number in plan.clusters:
        material, policies = problem.flowsheet.materials[number], list_policy_groups(problem, plan.clusters, number)
        for classes, groups in zip((list_classes(material) + 1).tolist(), policies, strict=True):
            own = dict(zip((each.parameter for each in material.reacts_to), classes, strict=True))
            for cluster, nodes in enumerate(plan.policy[:, groups].T, 1):
                for period, node in enumerate(nodes, 1):
                    yield material.mine, material.name, cluster, period, names[node], *map(own.get, watched)


def _class_rows(problem: Problem, plan: Plan) -> Iterator[Sequence[Any]]:
    for reaction, columns in list_limit_columns(problem.flowsheet):
        for number, limits in enumerate(plan.class_limits[:, columns].T.tolist(), 2):
            yield from ((*reaction, number, period, limit) for period, limit in enumerate(limits, 1))


def _materials(problem: Problem, file: PlanTable) -> Array:
    clustered = {
        (each.mine, each.name): number for number, each in enumerate(problem.flowsheet.materials) if each.clusters
    }
    keys = zip(file.mines(problem), file.texts("material", (name for _, name in clustered)), strict=True)
    numbers = np.array([clustered.get((problem.mines[mine].name, name), UNSET) for mine, name in keys], np.int64)
    file.refuse(numbers == UNSET, "the problem has no clusters for the material", "Remove those rows.")
    return numbers


def read_clusters(problem: Problem, file: PlanTable) -> tuple[dict[int, Clusters], dict[int, list[str]]]:
    numbers, names = _materials(problem, file), np.array(file.texts("cluster"))
    by = np.array(file.texts("by", (text.strip() for material in problem.flowsheet.materials for text in material.by)))
    centre, scale = file.numbers("centre"), file.numbers("scale")
    file.refuse(scale <= 0, "`scale` is not positive", "Give the value's mean absolute size.")
    file.refuse_repeats(np.column_stack([numbers.astype(str), names, by]), "material, cluster and `by`")
    clusters, labels = {}, {}
    for number in problem.features:
        material, own = problem.flowsheet.materials[number], numbers == number
        axes = [text.strip() for text in material.by]
        file.refuse(own & ~np.isin(by, axes), f"{material.name} has no such `by`", f"Use {', '.join(axes)}.")
        labels[number] = list(dict.fromkeys(map(str, names[own])))
        centres, scales = np.zeros((max(len(labels[number]), 1), len(axes))), np.ones(len(axes))
        if own.sum() < centres.size and (own.any() or len(material.to) > 1):
            raise _incomplete(file, material, "a row for every cluster and `by` value")
        for row in np.flatnonzero(own):
            axis = axes.index(by[row])
            centres[labels[number].index(names[row]), axis], scales[axis] = centre[row], scale[row]
        for axis, name in enumerate(axes):
            file.refuse(
                own & (by == name) & (scale != scales[axis]), "`scale` differs by cluster", "Give one per `by`."
            )
        clusters[number] = Clusters(centres, scales)
    return clusters, labels


def _incomplete(file: PlanTable, material: Material, lacking: str) -> Exception:
    return file.table.header.error(f"{material.name} of {material.mine} lacks rows. Give it {lacking}.")


def read_policy(problem: Problem, file: PlanTable, plan: Plan, labels: dict[int, list[str]], complete: bool) -> bool:
    """Fill in the plan's policy, and return whether any rule is for a class of price. Any other holds for all classes.

    `labels` are the clusters' names by material. Unless the plan must be `complete`, it may have had other classes.
    """
    flowsheet, watched = problem.flowsheet, _list_watched(problem.flowsheet)
    numbers, nodes = _materials(problem, file), file.choice("destination", list(flowsheet.nodes))
    period = file.whole("period", 1, flowsheet.periods) - 1
    places = {(number, name): at for number in labels for at, name in enumerate(labels[number])}
    cluster = np.array([places.get(key, UNSET) for key in zip(numbers, file.texts("cluster"), strict=True)], np.int64)
    file.refuse(cluster == UNSET, "clusters.csv has no such cluster", "Add it there, or remove those rows.")
    named = [name[len(_CLASS) :] for name in file.table.names if name.lower().startswith(_CLASS)]
    given = {
        name: file.whole(_CLASS + name, 1, MOST_MARKETS, 0) for name in (*named, *watched) if file.has(_CLASS + name)
    }
    file.refuse_repeats(np.column_stack([numbers, cluster, period, *given.values()]), "cluster and period")
    for number, names in labels.items():
        material, is_own = flowsheet.materials[number], numbers == number
        barred = is_own & ~np.isin(nodes, [flowsheet.node_number[to] for to in material.to])
        file.refuse(
            barred, f"{material.name} has a `destination` outside its `to`", f"Give one of {', '.join(material.to)}."
        )
        counts = {name.lower(): classes for name, classes in material.reacts_to}
        for name, classes in given.items() if complete else ():
            is_beyond = is_own & (classes > counts.get(name.lower(), 0))
            file.refuse(
                is_beyond, f"{material.name} has no such class of {name}", "Give it the `reacts_to` that it had."
            )
        policies = list_policy_groups(problem, plan.clusters, number)
        for classes, groups in zip(list_classes(material) + 1, policies, strict=True):
            rows = is_own.copy()
            for (name, _), own in zip(material.reacts_to, classes, strict=True):
                if name in given:
                    highest = MOST_MARKETS if complete else given[name][is_own].max(initial=0)
                    rows &= np.isin(given[name], [0, min(own, highest)])
            rules = len(np.unique(cluster[rows] * flowsheet.periods + period[rows]))
            if rules < len(names) * flowsheet.periods and len(material.to) > 1:
                raise _incomplete(file, material, f"a row for every cluster{', class' * bool(counts)} and period")
            if complete and rules < rows.sum():
                file.refuse(rows, "a rule for one class repeats one for all classes", "Keep one.")
            plan.policy[period[rows], groups[cluster[rows]]] = nodes[rows]
    return any(classes.any() for classes in given.values())


def read_class_limits(problem: Problem, file: PlanTable, plan: Plan) -> None:
    """Fill in the plan's `class_limits`."""
    flowsheet, watched = problem.flowsheet, _list_watched(problem.flowsheet)
    parameter, period = file.choice("parameter", watched), file.whole("period", 1, flowsheet.periods) - 1
    count, number = (file.whole(name, 2, MOST_MARKETS) for name in ("classes", "class"))
    file.refuse(number > count, "`class` is above `classes`", "Correct it.")
    file.refuse_repeats(np.column_stack([parameter, count, number, period]), "parameter, class and period")
    above = file.numbers("above")
    for (name, classes), columns in list_limit_columns(flowsheet):
        rows, limits = (parameter == watched.index(name)) & (count == classes), plan.class_limits[:, columns]
        if rows.sum() < limits.size:
            raise file.table.header.error(
                f"{name} lacks rows for its {classes} classes. Give one for every period and each class from 2."
            )
        limits[period[rows], number[rows] - 2] = above[rows]
        lower = limits[period, (number - 3).clip(0, classes - 2)]
        file.refuse(rows & (above < lower), "`above` is less than that of the class before", "Make the limits rise.")
