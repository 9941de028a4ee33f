"""A problem file and the files that it names, as a `Problem`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from raymine.errors import Faults
from raymine.formats.blocks.reader import Adapt, BlockReader, Blocks
from raymine.formats.document import Edit, YamlLocation, read_document
from raymine.formats.problem.flowsheet import read_curves, read_flowsheet
from raymine.formats.problem.phase_rules import read_phase_rules
from raymine.formats.problem.shape_rules import read_shape_rules
from raymine.jit import Array
from raymine.model import schema
from raymine.model.flowsheet import Flowsheet
from raymine.model.memory import check_amounts
from raymine.model.problem import Mine, Phases, Problem, make_sums_exact
from raymine.model.scenarios import combine
from raymine.pit.arcs import joined


def read_problem_file(path: Path, edit: Edit | None = None, adapt: Adapt | None = None) -> Problem:
    """It raises one error for all the faults that it can find."""
    spec, root = read_document(path, schema.ProblemFile, schema.FORMAT, edit)
    faults = Faults()
    curves = read_curves(spec, root, faults)
    flowsheet = read_flowsheet(spec, root, curves, faults)
    stated = {name: mine.realisations for name, mine in spec.mines.items()}
    if all(isinstance(count, int) and count > spec.mines[name].holdout for name, count in stated.items()):
        _scenarios(spec, root, flowsheet, stated, faults)  # before any large file is read
    readers: dict[str, BlockReader] = {}
    for name, given in spec.mines.items():
        with faults.noted():
            readers[name] = BlockReader(name, given, root / "mines" / name, flowsheet, curves, adapt)
        pa.default_memory_pool().release_unused()
    if not readers:
        faults.raise_any()
    counts = {name: reader.realisations for name, reader in readers.items()}
    scenarios, held_out = _scenarios(spec, root, flowsheet, counts, faults)

    shape = sum(reader.layout.count for reader in readers.values()), max(counts.values())
    check_amounts((*shape, len(flowsheet.attributes)), (root / "mines").place)
    amounts, material = np.zeros((*shape, len(flowsheet.attributes))), np.full(shape, -1, np.int16)
    mines: list[Mine] = []
    read: list[Blocks] = []
    phases: list[Phases | None] = []
    start = 0
    for number, (name, reader) in enumerate(readers.items()):
        own = slice(start, start + reader.layout.count), slice(reader.realisations)
        searched = int(scenarios[number].max()) + 1
        with faults.noted():
            mines.append(_mine(name, reader, own[0], searched))
        with faults.noted():
            read.append(reader.fill(amounts[own], material[own], searched))
            phases.append(read_phase_rules(reader, read[-1].design))
        start = own[0].stop
    faults.raise_any()
    if flowsheet.transport and amounts[:, :, flowsheet.mass].min() < 0:
        cause = f"carries `{flowsheet.attributes[flowsheet.mass]}`, which is negative in some blocks."
        raise flowsheet.transport.place.error(
            f"{cause} Name the attribute that trains carry `tonnes`, and keep it at 0 or more."
        )
    if flowsheet.business.lives and amounts[:, :, flowsheet.mass].min() < 0:
        cause = f"goes by whether any `{flowsheet.attributes[flowsheet.mass]}` moves, which is negative in some blocks."
        raise (root / "life").error(f"{cause} Add an attribute `tonnes` for the blocks' mass.")
    make_sums_exact(amounts, [(mine.blocks, mine.searched) for mine in mines])
    return Problem(
        name=spec.name or path.stem,
        flowsheet=flowsheet,
        mines=tuple(
            replace(mine, edges=own.edges, bans=own.bans, topography=own.topography, phases=rules)
            for mine, own, rules in zip(mines, read, phases, strict=True)
        ),
        arcs=joined([blocks.arcs for blocks in read]),
        amounts=amounts,
        material=material,
        features={number: values for blocks in read for number, values in blocks.features.items()},
        earliest=np.concatenate([blocks.earliest for blocks in read]),
        scenarios=scenarios,
        held_out=held_out,
        paired=spec.scenarios == "paired",
        files=root.inputs.files,
        notes=tuple(dict.fromkeys(note for reader in readers.values() for note in reader.notes)),
    )


def _scenarios(
    spec: schema.ProblemFile, root: YamlLocation, flowsheet: Flowsheet, realisations: dict[str, int], faults: Faults
) -> tuple[Array, Array | None]:
    sources = {f"the mine {name}": (count, spec.mines[name].holdout) for name, count in realisations.items()}
    labels = list(sources)
    modelled = [name for name in flowsheet.uncertain if isinstance(spec.parameters[name], schema.PathModel)]
    for name in flowsheet.uncertain:
        labels.append(f"the parameter {modelled[0] if name in modelled else name}")  # those are drawn together
        sources[labels[-1]] = flowsheet.parameters[name].shape[1], spec.parameters[name].holdout
    rows = [list(sources).index(label) for label in labels]
    with faults.noted():
        searched, held_out = combine(sources, spec.scenarios == "paired", (root / "scenarios").place)
        return searched[rows], None if held_out is None else held_out[rows]
    raise faults.error()


def _mine(name: str, reader: BlockReader, blocks: slice, searched: int) -> Mine:
    row, position, parts = reader.layout.blocks()
    return Mine(
        name=name,
        blocks=blocks,
        row=row,
        position=position,
        cells=reader.layout.cells,
        parts=parts,
        realisations=reader.realisations,
        held_out=reader.realisations - searched,
        understood=reader.understood,
        **read_shape_rules(reader),
    )
