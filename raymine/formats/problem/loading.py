"""A problem from a file of either kind."""

from os import PathLike
from pathlib import Path

from raymine.errors import InputError
from raymine.formats.minelib import is_minelib, read_minelib
from raymine.formats.problem.problem_file import read_problem_file
from raymine.model.problem import Problem

File = str | PathLike[str]


def load(path: File) -> Problem:
    """Read a problem, with all the files that it names.

    Args:
        path: A problem file, or a MineLib `.upit`, `.cpit` or `.pcpsp` file with its `.prec` beside it.

    Returns:
        The problem, to pass to `solve` or `evaluate`.

    Raises:
        InputError: If a file is missing or faulty.
    """
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Name the problem file, such as {path / 'problem.yaml'}.")
    return read_minelib(path) if is_minelib(path) else read_problem_file(path)
