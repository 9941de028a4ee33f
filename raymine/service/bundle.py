"""The client's files that a job needs, under the paths that they get in its folder on the server."""

import os
from pathlib import Path

from raymine.errors import InputError, Place
from raymine.formats.compression import read_bytes
from raymine.formats.document import read_document
from raymine.formats.inputs import Inputs
from raymine.formats.minelib import is_minelib
from raymine.formats.runs.run_folder import FILES
from raymine.formats.surfaces.reader import list_companions
from raymine.geostat.spec import read_spec
from raymine.model import schema

_SCHEDULE = "schedule.csv"
_PLAN_FILES = [FILES[0], "inputs.json", *(name for name in FILES if name.endswith(".csv"))]
_FILE_KEYS = ("blocks", "realisations", "precedence", "paths", "topography", "boundary")


class Bundle:
    """A problem or a SPEC with the files that it names. None of those is read, and the server reports absent ones."""

    def __init__(self, path: Path, is_spec: bool = False, vary: str = "") -> None:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name the problem file, such as {path / 'problem.yaml'}.")
        inputs = Inputs(path)
        names, patterns = _named_by_spec(path) if is_spec else _named_by_problem(path, vary)
        names += [other for name in names if name for other in list_companions(name)]
        found = [path, *(inputs.file(name) for name in names if name and not Path(name).is_absolute())]
        found += [each for own in patterns if not Path(own).is_absolute() for each in inputs.matching(own)]
        if is_minelib(path):
            found += filter(None, map(inputs.beside, (".prec", ".blocks")))
        spelt = {Path(os.path.abspath(each)): each for each in found if each.is_file()}  # noqa: PTH100 (links stay)
        top = os.path.commonpath([each.parent for each in spelt])
        self.files = {name.relative_to(top).as_posix(): each for name, each in spelt.items()}
        self.problem = next(iter(self.files))

    def add_plan(self, path: Path, folder: str) -> str:
        """A folder of plan files, or a schedule alone. No pattern matches a `folder` that starts with a dot."""
        if not path.is_dir():
            read_bytes(path, head=0)
            self.files[f"{folder}/{_SCHEDULE}"] = path
        elif not (path / _SCHEDULE).is_file():
            raise Place(str(path)).error("it has no schedule.csv. Name a run folder, or a folder with that file.")
        else:
            self.files |= {f"{folder}/{name}": path / name for name in _PLAN_FILES if (path / name).is_file()}
        return folder


def _named_by_problem(path: Path, vary: str) -> tuple[list[str | None], list[str]]:
    """Its names and patterns, with those that a sweep puts in their place."""
    if is_minelib(path):
        read_bytes(path, head=0)
        return [], []
    spec = read_document(path, schema.ProblemFile, schema.FORMAT)[0]
    names = [
        name for mine in spec.mines.values() for name in (mine.blocks, mine.precedence, mine.topography, mine.boundary)
    ]
    names += [value.paths for value in spec.parameters.values() if isinstance(value, schema.Parameter)]
    patterns = [mine.realisations for mine in spec.mines.values() if isinstance(mine.realisations, str)]
    for key, _, values in (line.partition("=") for line in vary.splitlines()):
        if key.strip().rpartition(".")[2] in _FILE_KEYS:
            patterns += [value.strip(" '\"") for value in values.split(",")]
    return names, patterns


def _named_by_spec(path: Path) -> tuple[list[str | None], list[str]]:
    spec = read_spec(path)[0]
    holes = [spec.holes.collars, spec.holes.surveys, spec.holes.assays] if spec.holes else []
    return [spec.samples, spec.topography, spec.domains.blocks if spec.domains else None, *holes], []
