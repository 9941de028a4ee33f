"""A generated case as files: its problem file from a template, and its tables as CSV."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from string import Template

import pyarrow as pa
import pyarrow.csv

from raymine.errors import Place
from raymine.examples.fields import Array
from raymine.formats.tables.arrow import to_arrow

PROBLEM = "problem.yaml"

Columns = dict[str, Array]


@dataclass(frozen=True)
class Case:
    settings: Mapping[str, object]  # what the template's `$names` stand for
    tables: dict[str, Columns]  # by file name
    before: dict[str, str] = field(default_factory=dict)  # by file name, the templates of steps before the problem
    variants: dict[str, dict[str, str]] = field(default_factory=dict)  # by file name, what replaces what in the problem


def numbered(simulated: Sequence[Columns]) -> Columns:
    """The columns of each realisation as `cu_1`, `cu_2` and so on."""
    return {f"{name}_{n}": columns[name] for name in simulated[0] for n, columns in enumerate(simulated, 1)}


def write_case(case: Case, template: str, folder: Path) -> Path:
    contents = {folder / name: _csv(columns) for name, columns in case.tables.items()}
    documents = case.before | {PROBLEM: template}  # last, so that a problem file never stands without its data
    for name, source in documents.items():
        lines = files("raymine.examples").joinpath(source).read_text(encoding="utf-8").splitlines()
        contents[folder / name] = "".join(_filled(line, case.settings) + "\n" for line in lines).encode()
    for name, replacements in case.variants.items():
        text = contents[folder / PROBLEM].decode()
        for old, new in replacements.items():
            text = text.replace(old, new, 1)
        contents[folder / name] = text.encode()
    try:
        for path, content in contents.items():
            if path.exists() and (not path.is_file() or path.read_bytes() != content):
                raise Place(str(path)).error(
                    "this exists and differs from the example's file, so nothing was written. "
                    "Name another folder, or remove it."
                )
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            if not path.exists():
                _write_whole(path, content)
    except OSError as error:
        raise Place(str(folder)).error(
            f"the example cannot be written here ({error.strerror}). Name a folder that you may write to."
        ) from None
    return folder / next(iter(documents))


def _filled(line: str, settings: Mapping[str, object]) -> str:
    """A line of a template with its settings put in, and its comment still in its column."""
    code, mark, comment = line.partition("  # ")
    written = {name: _spelt(value) for name, value in settings.items()}
    return Template(code).substitute(written).rstrip().ljust(len(code) if mark else 0) + mark + comment


def _spelt(value: object) -> str:
    if isinstance(value, float):
        return f"{value / 1e6:g}e6" if value >= 1e5 else f"{value:g}"
    return str(value)


def _csv(columns: Columns) -> bytes:
    table = pa.Table.from_arrays([to_arrow(values) for values in columns.values()], list(columns))
    sink = pa.BufferOutputStream()
    pyarrow.csv.write_csv(table, sink, pyarrow.csv.WriteOptions(quoting_style="none", quoting_header="none"))
    return sink.getvalue().to_pybytes()


def _write_whole(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
