"""A starting problem file for a block file: what the file shows is filled in, and the economics are left blank."""

import json
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from raymine.errors import Place, listed
from raymine.formats.blocks.inspection import Survey, Variable
from raymine.formats.blocks.plausibility import element
from raymine.model.expressions import FUNCTIONS, KEYWORDS

FILL = "FILL IN"
_SIZE = f"    block_size:  # {FILL}: along x, y and z, as in [20, 20, 15]"
_COMMENTS_AT = 42


class _Metal(NamedTuple):
    grade: Variable
    name: str
    amount: str  # its attribute
    unit: str  # of that
    scale: str  # from tonnes times the grade to it
    taken_as: str


def write_starter(blocks: Path, out: Path) -> tuple[int, list[str]]:
    """Returns how many blanks are left, and the faults and doubts about the block file that are already plain."""
    if out.exists():
        raise Place(str(out)).error("this exists, and is left as it is. Name another file with `--out`.")
    survey = Survey(blocks)
    name = Path(os.path.relpath(blocks.parent.resolve() / blocks.name, out.parent.resolve())).as_posix()
    lines = list(_lines(survey, name))
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("x", encoding="utf-8", errors="replace") as file:
            file.writelines(_aligned(line) + "\n" for line in lines)
    except OSError as error:
        raise Place(str(out)).error(f"it cannot be written ({error.strerror}). Name another file.") from None
    doubts = survey.layout.notes if survey.layout else []
    return sum(f"  # {FILL}:" in line for line in lines), [*survey.faults.messages, *doubts]


def _aligned(line: str) -> str:
    code, mark, comment = line.partition("  # ")
    comment = "".join(letter if letter.isprintable() else " " for letter in comment)
    return (code.ljust(_COMMENTS_AT) if mark and code.strip() else code) + mark + comment


def _quoted(text: str) -> str:
    """As YAML that reads back as this text, also inside brackets."""
    if re.fullmatch(r"[^\W\d]([\w ./*+>-]*\w)?", text) and text.lower() not in ("null", "true", "false"):
        return text
    return json.dumps(text, ensure_ascii=not text.isprintable()).replace("  # ", "  \\u0023 ")


def _named(column: str) -> str:
    """As an expression names it."""
    return column if re.fullmatch(r"[^\W\d]\w*", column) and column not in (*KEYWORDS, *FUNCTIONS) else f"`{column}`"


def _list(values: Iterable[float | str]) -> str:
    return f"[{', '.join(_quoted(value) if isinstance(value, str) else f'{value:.10g}' for value in values)}]"


def _given(key: str, values: Iterable[float] | None, comment: str) -> str:
    return f"{key}  # {FILL}: {comment}" if values is None else f"{key} {_list(values)}  # {comment}"


def _span(variable: Variable) -> str:
    return f"`{variable.name}` is {variable.low:,.6g} to {variable.high:,.6g}"


def _metal(grade: Variable, survey: Survey) -> _Metal:
    name, words = element(grade.name) or "metal", grade.name.lower()
    imperial = survey.density is not None and survey.density.high < 0.5
    if "ppb" in words:
        return _Metal(grade, name, f"{name}_g", "gram", " / 1000", "ppb")
    if name in ("au", "ag") and (imperial or re.search("opt|oz", words)):
        return _Metal(grade, name, f"{name}_oz", "ounce", "", "ounces a ton")
    if name in ("au", "ag"):
        return _Metal(grade, name, f"{name}_g", "gram", "", "g/t")
    if "ppm" in words or grade.high > 100:
        return _Metal(grade, name, f"{name}_t", "tonne", " / 1e6", "ppm")
    return _Metal(grade, name, f"{name}_t", "tonne", " / 100", "percent")


def _lines(survey: Survey, file: str) -> Iterator[str]:
    metals = [_metal(grade, survey) for grade in survey.grades]
    yield f"# Give each line marked {FILL} its value, look over those marked CHECK, and run `raymine check`."
    yield "# Any units will do if they agree: with feet and tons, read tons for tonnes."
    yield "format: 1"
    yield f"name: {_quoted(survey.table.path.name.partition('.')[0])}"
    yield f"periods:  # {FILL}: how many years to plan"
    yield f"discount_rate:  # {FILL}: a year, as a fraction: 0.08 for 8 %"
    yield ""
    yield "parameters:  # a value may also change by period: {1: 42, 6: 45}"
    if not survey.mass:
        yield f"  rock_density:  # {FILL}: no column has a usual name for density"
    for metal in metals:
        yield f"  {metal.name}_price:  # {FILL}: per {metal.unit}, less selling costs"
        yield f"  {metal.name}_recovery:  # {FILL}: as a fraction"
    yield f"  mining_cost:  # {FILL}: per tonne of rock"
    yield f"  processing_cost:  # {FILL}: per tonne of ore"
    yield "\nmines:\n  pit:"
    yield f"    blocks: {_quoted(file)}  # {survey.table.kind}, {len(survey.table):,} rows"
    yield from _geometry(survey)
    yield from _values(survey)
    yield "    slope:"
    yield f"      angle:  # {FILL}: the overall wall angle, in degrees from the horizontal"
    yield "    edges: open  # CHECK: `closed` keeps the pit's walls inside the model; `open` warns if they leave it"
    yield from _attributes(survey, metals)
    revenue = " + ".join(f"{each.amount} * {each.name}_recovery * {each.name}_price" for each in metals) or "revenue"
    worth = _named(metals[0].grade.name) if len(metals) == 1 else f"({revenue}) / tonnes"
    yield "    materials:\n      ore:"
    yield f"        where: {_quoted(f'{worth} > 0')}"
    yield "        to: [mill, dump]"
    yield "        clusters: 20  # the plan chooses the cut-off: a destination for each cluster and year"
    yield f"        by: {_list([worth])}" + "  # CHECK: prices that change by period cannot stand here" * (
        len(metals) > 1
    )
    yield "      waste: {to: [dump]}"
    yield "    cash: -mining_cost * tonnes\n    targets:\n      fleet:\n        of: tonnes"
    yield f"        max:  # {FILL}: tonnes of rock that can be moved in a year"
    yield f"\nnodes:\n  mill:\n    cash: {revenue} - processing_cost * tonnes\n    capacity:"
    yield f"      tonnes:  # {FILL}: tonnes of ore that can be treated in a year"
    yield "    overflow: dump  # what does not fit; a stockpile would keep it"
    yield "  dump: {}"


def _geometry(survey: Survey) -> Iterator[str]:
    table, layout, grid = survey.table, survey.layout, survey.table.grid
    if not survey.has_names:
        yield f"    columns:  # {FILL}: names for its {len(table.names)} columns, as in [x, y, z, cu]"
        yield _SIZE
    elif survey.coordinates:
        yield f"    coordinates: {_list(table.names[column] for column in survey.coordinates)}  # block centres"
        if layout is None or layout.cells is None:
            yield _SIZE
            return
        source = layout.source.partition("; ")[2] if layout.starts is None else "sub-blocks are gathered to this size"
        yield f"    block_size: {_list(layout.cells.size)}  # {source}"
        if layout.cells.rotation:
            yield f"    rotation: {layout.cells.rotation:.10g}  # the bearing of the grid's y axis"
    elif survey.indices:
        names = _list(table.names[column] for column in survey.indices)
        yield f"    indices: {names}  # CHECK: the last counts upward; if not, put `-` before its name"
        yield _SIZE
    else:
        yield "    grid:  # if columns hold positions, write `coordinates: [X, Y, Z]` instead"
        yield _given("      origin:", grid.origin if grid else None, "the first block's centre, [x, y, z]")
        yield _given("      count:", grid.cells if grid else None, "blocks along x, y and z, with x changing fastest")
        yield f"    block_size: {_list(grid.size)}" if grid and grid.size else _SIZE


def _values(survey: Survey) -> Iterator[str]:
    used = [*filter(None, [survey.mass]), *survey.grades]
    if (count := min((each.realisations for each in used if each.realisations > 1), default=survey.stacked)) > 1:
        yield f"    realisations: {count}  # `holdout: N` keeps the last N for judging the plan"
    if any(each.is_also_plain for each in used):
        yield "    prefer: realisations  # CHECK: there are plain columns of the same names too"
    if gaps := [each for each in used if each.missing]:
        yield "    missing:"
    for each in gaps:
        blanks = f"what its {each.missing:,} blanks or codes stand for"
        if each is survey.mass:
            yield f"      {_quoted(each.name)}:  # {FILL}: {blanks}; 0 for air"
        else:
            yield f"      {_quoted(each.name)}: 0  # CHECK: {blanks}"


def _attributes(survey: Survey, metals: list[_Metal]) -> Iterator[str]:
    yield "    attributes:  # what a block carries: amounts that add up, never grades"
    if mass := survey.mass:
        formula = _quoted(_named(mass.name) + " * volume" * (mass is survey.density))
        yield f"      tonnes: {formula}  # CHECK: {_span(mass)}"
    else:
        yield "      tonnes: rock_density * volume"
    for grade, _, amount, _, scale, taken_as in metals:
        formula = _quoted(f"tonnes * {_named(grade.name)}{scale}")
        yield f"      {amount}: {formula}  # CHECK: {_span(grade)}, taken as {taken_as}"
    if not metals:
        yield f"      revenue:  # {FILL}: what a block earns if it is treated, from its columns"
    if survey.others:
        yield f"      # Not used: {listed(survey.others)}"
