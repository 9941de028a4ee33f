"""A problem with some of its parameters multiplied by a factor, without reading its blocks again for each factor."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raymine.errors import Faults, InputError, Place, suggest
from raymine.formats.blocks.reader import BlockReader
from raymine.formats.document import read_document
from raymine.formats.problem.flowsheet import read_curves
from raymine.model import schema
from raymine.model.expressions import parse
from raymine.model.problem import Problem


class Repricer:
    """For the parameters of those `names`. The problems that it gives serve only to value blocks."""

    def __init__(self, problem: Problem, names: Sequence[str]) -> None:
        known = problem.flowsheet.parameters
        for name in names:
            if name not in known:
                remedy = suggest(name, known) if known else "Write the prices as `parameters`, and use their names."
                raise InputError(f"`--scale` has `{name}`, which is no parameter of {problem.name}. {remedy}")
        self._problem, self._names, self._readers = problem, names, {}
        spec, root = read_document(problem.files[0], schema.ProblemFile, schema.FORMAT, None)
        curves = read_curves(spec, root, Faults())
        for name, mine in spec.mines.items():
            texts = [*mine.attributes.values(), *(kind.where for kind in mine.materials.values())]
            if any(set(parse(text, Place(""), curves).names) & set(names) for text in texts if text):
                self._readers[name] = BlockReader(name, mine, root / "mines" / name, problem.flowsheet, curves, None)

    def apply(self, factor: float) -> Problem:
        problem, flowsheet = self._problem, self._problem.flowsheet
        scaled = {name: flowsheet.parameters[name] * factor for name in self._names}
        problem = replace(problem, flowsheet=replace(flowsheet, parameters=flowsheet.parameters | scaled))
        if not self._readers:
            return problem
        amounts, material = problem.amounts.copy(), problem.material.copy()
        for name, reader in self._readers.items():
            own = problem.mine(name).blocks, slice(reader.realisations)
            reader.refill(amounts[own], material[own], {key: np.ravel(values)[0] for key, values in scaled.items()})
        return replace(problem, amounts=amounts, material=material)
