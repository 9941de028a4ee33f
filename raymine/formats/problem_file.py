"""A problem file and the files that it names, as a `Problem`."""

from pathlib import Path

import numpy as np

from raymine.formats.blocks import Adapt, Blocks, read_blocks
from raymine.formats.document import Edit, Spot, read_document
from raymine.formats.flowsheet import by_period, read_curves, read_flowsheet
from raymine.model import schema
from raymine.model.problem import Mine, Problem, ShapeRule, make_sums_exact
from raymine.model.scenarios import combine
from raymine.pit.arcs import joined


def read_problem_file(path: Path, edit: Edit | None = None, adapt: Adapt | None = None) -> Problem:
    spec, root = read_document(path, schema.ProblemFile, schema.FORMAT, edit)
    curves = read_curves(spec, root)
    sheet = read_flowsheet(spec, root, curves)
    read = {
        name: read_blocks(name, mine, root / "mines" / name, sheet, curves, adapt) for name, mine in spec.mines.items()
    }

    paired = spec.scenarios == "paired"
    sources = {f"the mine {name}": (read[name].realisations, mine.holdout) for name, mine in spec.mines.items()}
    sources |= {f"the parameter {name}": (sheet.parameters[name].shape[1], 0) for name in sheet.uncertain}
    scenarios, held_out = combine(sources, paired, (root / "scenarios").place)

    count = sum(len(blocks.layout.row) for blocks in read.values())
    depth = max(blocks.realisations for blocks in read.values())
    amounts = np.zeros((count, depth, len(sheet.attributes)))
    material = np.full((count, depth), -1, np.int16)
    mines, start = [], 0
    for number, (name, blocks) in enumerate(read.items()):
        searched = int(scenarios[number].max()) + 1
        mine = _mine(name, spec.mines[name], root / "mines" / name, blocks, start, searched, spec.periods)
        while blocks.attributes:
            attribute, values = blocks.attributes.popitem()
            amounts[mine.blocks, : mine.realisations, sheet.attributes.index(attribute)] = values
        material[mine.blocks, : mine.realisations] = blocks.material
        mines.append(mine)
        start = mine.blocks.stop
    make_sums_exact(amounts, [(mine.blocks, mine.searched) for mine in mines])
    return Problem(
        name=spec.name or path.stem,
        sheet=sheet,
        mines=tuple(mines),
        arcs=joined([blocks.arcs for blocks in read.values()]),
        amounts=amounts,
        material=material,
        features={number: values for blocks in read.values() for number, values in blocks.features.items()},
        earliest=np.concatenate([blocks.earliest for blocks in read.values()]),
        scenarios=scenarios,
        held_out=held_out,
        paired=paired,
        files=root.inputs.files,
        notes=tuple(dict.fromkeys(note for blocks in read.values() for note in blocks.notes)),
    )


def _mine(name: str, spec: schema.Mine, spot: Spot, blocks: Blocks, start: int, searched: int, periods: int) -> Mine:
    def rule(key: str, distance_key: str) -> ShapeRule | None:
        if (given := getattr(spec, key)) is None:
            return None
        if blocks.layout.cells is None:
            raise (spot / key).error("needs the blocks' positions. Give the mine `coordinates`, `indices` or `grid`.")
        parts = (distance_key, "penalty")
        return ShapeRule(*(by_period(getattr(given, part), periods, spot / key / part, least=0) for part in parts))

    return Mine(
        name=name,
        blocks=slice(start, start + len(blocks.layout.row)),
        row=blocks.layout.row,
        position=blocks.layout.position,
        cells=blocks.layout.cells,
        realisations=blocks.realisations,
        held_out=blocks.realisations - searched,
        smoothing=rule("smoothing", "radius"),
        sink_rate=rule("sink_rate", "max"),
    )
