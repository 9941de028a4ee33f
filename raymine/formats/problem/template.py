"""The template of a problem file for a block file: what the file shows is filled in, and the economics are blank."""

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from raymine.errors import Place, listed
from raymine.formats.blocks.inspection import Inspection, Variable
from raymine.formats.blocks.plausibility import find_metal
from raymine.model.expressions import FUNCTIONS, KEYWORDS
from raymine.platforms import spell_path

FILL = "FILL IN"
_SIZE = f"    block_size:  # {FILL}: along x, y and z, as in [20, 20, 15]"
_COMMENTS_AT = 42
_BUSINESS_CASE = (
    "",
    "# For a business case, take the # off those that apply. Their values are only examples.",
    "# units: {currency: USD, length: m, tonnes: t}",
    "# initial_capital: 250e6  # at time 0",
    "# capital: 0.15 * pit.tonnes  # sustaining, in each year",
    "# tax: {rate: 0.3, depreciation: 10}",
    "# risk: {weight: 0.5, tail: 0.1}  # half of the objective is then the mean of the worst tenth of the scenarios",
    "# life: {fixed_cost: 15e6, closure_cost: 40e6}  # the plan chooses when to close",
    "# investments: {second_line: {cost: 180e6, lead: 2}}  # and add `+ 5e6 * second_line` to the mill's capacity",
    "",
)


class _Metal(NamedTuple):
    grade: Variable
    name: str
    amount: str  # the name of its attribute
    unit: str  # of that attribute
    scale: str  # the text that converts tonnes times the grade to that unit
    taken_as: str  # the unit that the grade is assumed to have


def write_starter(blocks: Path, out: Path, part: str | None = None) -> tuple[int, list[str]]:
    """Write a template for the block file `blocks` to `out`, which must not exist.

    Returns how many blanks are left to fill in, and the faults and warnings that the block file already shows.
    """
    if out.exists():
        raise Place(str(out)).error("this exists, and is left as it is. Name another file with `--out`.")
    inspection = Inspection(blocks, part)
    name = spell_path(blocks.parent.resolve() / blocks.name, out.parent.resolve())
    lines = list(_write_lines(inspection, name))
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("x", encoding="utf-8", errors="replace") as file:
            file.writelines(_align_comment(line) + "\n" for line in lines)
    except OSError as error:
        raise Place(str(out)).error(f"it cannot be written ({error.strerror}). Name another file.") from None
    warnings = inspection.layout.notes if inspection.layout else []
    return sum(f"  # {FILL}:" in line for line in lines), [*inspection.faults.messages, *warnings]


def _align_comment(line: str) -> str:
    code, mark, comment = line.partition("  # ")
    comment = "".join(letter if letter.isprintable() else " " for letter in comment)
    return (code.ljust(_COMMENTS_AT) if mark and code.strip() else code) + mark + comment


def _quote(text: str) -> str:
    """The text as YAML that reads back unchanged, also inside brackets."""
    if re.fullmatch(r"[^\W\d]([\w ./*+>-]*\w)?", text) and text.lower() not in ("null", "true", "false"):
        return text
    return json.dumps(text, ensure_ascii=not text.isprintable()).replace("  # ", "  \\u0023 ")


def _name_column(column: str) -> str:
    """The column's name as an expression must write it."""
    return column if re.fullmatch(r"[^\W\d]\w*", column) and column not in (*KEYWORDS, *FUNCTIONS) else f"`{column}`"


def _format_list(values: Iterable[float | str]) -> str:
    return f"[{', '.join(_quote(value) if isinstance(value, str) else f'{value:.10g}' for value in values)}]"


def _format_key(key: str, values: Iterable[float] | None, comment: str) -> str:
    """A line with the key and its values, or with a blank to fill in if they are None."""
    return f"{key}  # {FILL}: {comment}" if values is None else f"{key} {_format_list(values)}  # {comment}"


def _describe_range(variable: Variable) -> str:
    return f"`{variable.name}` is {variable.low:,.6g} to {variable.high:,.6g}"


def _guess_metal(grade: Variable, inspection: Inspection) -> _Metal:
    name, words = find_metal(grade.name) or "metal", grade.name.lower()
    imperial = inspection.density is not None and inspection.density.high < 0.5
    if "ppb" in words:
        return _Metal(grade, name, f"{name}_g", "gram", " / 1000", "ppb")
    if name in ("au", "ag") and (imperial or re.search("opt|oz", words)):
        return _Metal(grade, name, f"{name}_oz", "ounce", "", "ounces a ton")
    if name in ("au", "ag"):
        return _Metal(grade, name, f"{name}_g", "gram", "", "g/t")
    if "ppm" in words or grade.high > 100:
        return _Metal(grade, name, f"{name}_t", "tonne", " / 1e6", "ppm")
    return _Metal(grade, name, f"{name}_t", "tonne", " / 100", "percent")


def _write_lines(inspection: Inspection, file: str) -> Iterator[str]:
    metals = [_guess_metal(grade, inspection) for grade in inspection.grades]
    yield f"# Give each line marked {FILL} its value, look over those marked CHECK, and run `raymine check`."
    yield "# Any units will do if they agree: with feet and tons, read tons for tonnes."
    yield "format: 1"
    yield f"name: {_quote(inspection.table.path.name.partition('.')[0])}"
    yield f"periods:  # {FILL}: how many years to plan"
    yield f"discount_rate:  # {FILL}: a year, as a fraction: 0.08 for 8 %"
    yield from _BUSINESS_CASE
    yield "parameters:  # a value may also change by period: {1: 42, 6: 45}"
    if not inspection.mass:
        yield f"  rock_density:  # {FILL}: no column has a usual name for tonnes or density"
    for metal in metals:
        yield f"  {metal.name}_price:  # {FILL}: per {metal.unit}, less selling costs"
        yield f"  {metal.name}_recovery:  # {FILL}: as a fraction"
    yield f"  mining_cost:  # {FILL}: per tonne of rock"
    yield f"  processing_cost:  # {FILL}: per tonne of ore"
    yield "\nmines:\n  pit:"
    named = _quote(file) if inspection.part is None else f"{{file: {_quote(file)}, name: {_quote(inspection.part)}}}"
    yield f"    blocks: {named}  # {inspection.table.kind}, {len(inspection.table):,} rows"
    yield from _write_geometry(inspection)
    yield from _write_realisations(inspection)
    yield "    # topography: survey.dxf  # only the ground under this surface is there"
    yield "    slope:"
    yield f"      angle:  # {FILL}: the overall wall angle, in degrees from the horizontal"
    yield "    edges: open  # CHECK: `closed` keeps the pit's walls inside the model; `open` warns if they leave it"
    yield "    # mining_width: 60  # CHECK: the floor that your equipment needs; without it, plans are mostly slivers"
    yield "    # phases: {count: 4, benches_per_period: 8}  # CHECK: pushbacks to design; or {of: COLUMN} for your own"
    yield from _write_attributes(inspection, metals)
    revenue = " + ".join(f"{each.amount} * {each.name}_recovery * {each.name}_price" for each in metals) or "revenue"
    worth = _name_column(metals[0].grade.name) if len(metals) == 1 else f"({revenue}) / tonnes"
    yield "    materials:\n      ore:"
    yield f"        where: {_quote(f'{worth} > 0')}"
    yield "        to: [mill, dump]"
    yield "        clusters: 20  # the plan chooses the cut-off: a destination for each cluster and year"
    yield f"        by: {_format_list([worth])}" + "  # CHECK: prices that change by period cannot stand here" * (
        len(metals) > 1
    )
    yield "      waste: {to: [dump]}"
    yield "    cash: -mining_cost * tonnes\n    targets:\n      fleet:\n        of: tonnes"
    yield f"        max:  # {FILL}: tonnes of rock that can be moved in a year"
    yield f"\nnodes:\n  mill:\n    cash: {revenue} - processing_cost * tonnes\n    capacity:"
    yield f"      tonnes:  # {FILL}: tonnes of ore that can be treated in a year"
    yield "    overflow: dump  # what does not fit; a stockpile would keep it"
    yield "  dump: {}"


def _write_geometry(inspection: Inspection) -> Iterator[str]:
    table, layout, grid = inspection.table, inspection.layout, inspection.table.grid
    if not inspection.has_names:
        yield f"    columns:  # {FILL}: names for its {len(table.names)} columns, as in [x, y, z, cu]"
        yield "    # Or put those names on the file's first line and run `init` again, which then fills in far more."
        yield _SIZE
    elif inspection.coordinates:
        names = _format_list(table.names[column] for column in inspection.coordinates)
        others = listed(table.names[column] for column in inspection.other_positions)
        yield f"    coordinates: {names}  # " + (
            f"CHECK: taken for centres, and not {others}" if others else "block centres"
        )
        if layout is None or layout.cells is None:
            yield _SIZE
            return
        source = layout.source.partition("; ")[2] if layout.starts is None else "sub-blocks are gathered to this size"
        mark = "CHECK: " * (not source.startswith("sizes") and not table.frame)
        yield f"    block_size: {_format_list(layout.cells.size)}  # {mark}{source}"
        if layout.cells.rotation:
            yield f"    rotation: {layout.cells.rotation:.10g}  # {mark}the bearing of the grid's y axis"
    elif inspection.indices:
        names = _format_list(table.names[column] for column in inspection.indices)
        yield f"    indices: {names}  # CHECK: the last counts upward; if not, put `-` before its name"
        yield "    # origin: [5, 5, 5]  # the centre of the block with the lowest indices, for surfaces and `export`"
        yield _SIZE
    else:
        yield "    grid:  # if columns hold positions, write `coordinates: [X, Y, Z]` instead"
        yield _format_key("      origin:", grid.origin if grid else None, "the first block's centre, [x, y, z]")
        yield _format_key(
            "      count:", grid.cells if grid else None, "blocks along x, y and z, with x changing fastest"
        )
        yield f"    block_size: {_format_list(grid.size)}" if grid and grid.size else _SIZE


def _write_realisations(inspection: Inspection) -> Iterator[str]:
    """The lines on realisations and on missing values."""
    used = [*filter(None, [inspection.mass]), *inspection.grades]
    if (count := min((each.realisations for each in used if each.realisations > 1), default=inspection.stacked)) > 1:
        yield f"    realisations: {count}  # CHECK: `holdout: N` keeps the last N for judging the plan"
    if any(each.is_also_plain for each in used):
        yield "    prefer: realisations  # CHECK: there are plain columns of the same names too"
    if gaps := [each for each in used if each.missing]:
        yield "    missing:"
    for each in gaps:
        blanks = f"what its {each.missing:,} blanks or codes stand for"
        if each is inspection.mass:
            yield f"      {_quote(each.name)}:  # {FILL}: {blanks}; 0 for air"
        else:
            yield f"      {_quote(each.name)}: 0  # CHECK: {blanks}"


def _write_attributes(inspection: Inspection, metals: list[_Metal]) -> Iterator[str]:
    yield "    attributes:  # what a block carries: amounts that add up, never grades"
    if mass := inspection.mass:
        formula = _quote(_name_column(mass.name) + " * volume" * (mass is inspection.density))
        yield f"      tonnes: {formula}  # CHECK: {_describe_range(mass)}"
    else:
        yield "      tonnes: rock_density * volume"
    for grade, _, amount, _, scale, taken_as in metals:
        formula = _quote(f"tonnes * {_name_column(grade.name)}{scale}")
        yield f"      {amount}: {formula}  # CHECK: {_describe_range(grade)}, taken as {taken_as}"
    if not metals:
        yield f"      revenue:  # {FILL}: what a block earns if it is treated, from its columns"
    if inspection.others:
        yield f"      # Not used: {listed(inspection.others)}"
