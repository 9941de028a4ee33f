"""Problems made from a problem: a few of its scenarios, or its average orebody."""

from dataclasses import replace
from typing import Any

import numpy as np

from raymine.errors import InputError, Place
from raymine.formats.blocks.columns import Text
from raymine.formats.problem.problem_file import read_problem_file
from raymine.jit import Array
from raymine.model.expressions import parse
from raymine.model.problem import Problem, make_sums_exact


def restricted(problem: Problem, scenarios: Array) -> Problem:
    """The problem with those scenarios, [source, scenario], and no other realisation or path."""
    flowsheet, count = problem.flowsheet, len(problem.mines)
    kept, numbers = zip(*(np.unique(row, return_inverse=True) for row in scenarios), strict=True)
    depth = max(map(len, kept[:count]))
    amounts = np.zeros((problem.block_count, depth, len(flowsheet.attributes)))
    material = np.full((problem.block_count, depth), -1, np.int16)
    mines, features = [], {}
    for mine, own in zip(problem.mines, kept, strict=False):
        amounts[mine.blocks, : len(own)] = problem.amounts[mine.blocks, own]
        material[mine.blocks, : len(own)] = problem.material[mine.blocks, own]
        mines.append(replace(mine, realisations=len(own), held_out=0))
        for number, values in problem.features.items():
            if flowsheet.materials[number].mine == mine.name:
                members = problem.material[mine.blocks] == number
                rows = members.cumsum().reshape(members.shape) - 1
                features[number] = values[rows[:, own][members[:, own]]]
    make_sums_exact(amounts, [(mine.blocks, mine.searched) for mine in mines])
    paths = {
        name: flowsheet.parameters[name].take(own, 1)
        for name, own in zip(flowsheet.uncertain, kept[count:], strict=True)
    }
    return replace(
        problem,
        flowsheet=replace(flowsheet, parameters=flowsheet.parameters | paths),
        mines=tuple(mines),
        amounts=amounts,
        material=material,
        features=features,
        scenarios=np.array(numbers, np.int32),
        held_out=None,
    )


def averaged(problem: Problem) -> tuple[Problem, str]:
    """The problem on the average of its searched realisations and paths, and a sentence on what was averaged.

    Columns are averaged as they are read, so that attributes and materials are worked out from the averages.
    """
    average = _Average(problem)
    try:
        alike = read_problem_file(problem.files[0], edit=average.find_codes, adapt=average.column)
    except InputError as error:
        raise InputError(f"On the average orebody: {error}") from None
    flowsheet = problem.flowsheet
    paths = {name: problem.find_searched_paths(name).mean(axis=1, keepdims=True) for name in flowsheet.uncertain}
    alike = replace(alike, flowsheet=replace(alike.flowsheet, parameters=flowsheet.parameters | paths))
    alike = replace(alike, earliest=problem.earliest)  # averaging may lower the ground, but lifts no ban
    parts = [f"the {how} of {', '.join(names)}" for how, names in average.taken.items() if names]
    parts += [f"the mean path of {', '.join(paths)}"] * bool(paths)
    note = f"The average orebody has {'; '.join(parts) or 'nothing to average'}."
    return restricted(alike, np.zeros((len(problem.scenarios), 1), np.int32)), note


class _Average:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._codes: dict[str, set[str]] = {}
        self.taken: dict[str, dict[str, None]] = {"mean": {}, "commonest value": {}}

    def find_codes(self, content: Any) -> None:
        """A column of whole numbers that the mine tests with `==` or `!=` holds codes, whose mean means nothing."""
        curves = dict.fromkeys(content.get("curves", ()), np.zeros((1, 2)))
        for name, mine in content["mines"].items():
            texts = [*mine["attributes"].values(), *(kind.get("where") for kind in mine.get("materials", {}).values())]
            expressions = [parse(text, Place(""), curves) for text in texts if isinstance(text, str)]
            self._codes[name] = {own.casefold() for expression in expressions for own in expression.equated}

    def column(self, mine: str, name: str, values: Array | Text) -> Array | Text:
        table = (values.codes if isinstance(values, Text) else values)[:, : self._problem.mine(mine).searched]
        is_code = isinstance(values, Text) or (name.casefold() in self._codes[mine] and not (table % 1).any())
        is_fixed = (table == table[:, :1]).all(axis=1, keepdims=True)
        if not is_fixed.all():
            self.taken["commonest value" if is_code else "mean"][name] = None
        table = _commonest(table) if is_code else np.where(is_fixed, table[:, :1], table.mean(axis=1, keepdims=True))
        return replace(values, codes=table) if isinstance(values, Text) else table


def _commonest(table: Array) -> Array:
    """[block, 1]. Of equally common values, the one that an earlier realisation has."""
    votes = np.zeros(table.shape, np.int32)
    for value in np.unique(table):
        has_it = table == value
        votes += has_it * has_it.sum(axis=1, keepdims=True, dtype=np.int32)
    return np.take_along_axis(table, votes.argmax(axis=1, keepdims=True), axis=1)
