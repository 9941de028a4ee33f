"""The paths of an uncertain parameter, from a table with a row per period and a column per path."""

from pathlib import Path

import numpy as np

from raymine.errors import Place
from raymine.formats.tables.table import read_table
from raymine.formats.tables.text import folded
from raymine.jit import Array

_PERIOD_NAMES = ("period", "year", "yr", "t", "time", "")  # of a column that is no path


def read_paths(path: Path, named_at: Place, periods: int, part: str | None = None) -> Array:
    """[period, path]."""
    table = read_table(path, named_at, header=None, part=part)
    columns = {column: table.numbers(column) for column in range(len(table.names))}
    for column, name in enumerate(table.names):
        if name in ("", str(column + 1)) and np.isnan(columns[column]).all():  # left by a last separator
            del columns[column]
    labels = [columns.pop(column) for column in list(columns) if folded(table.names[column]) in _PERIOD_NAMES]
    paths = list(columns.values())
    if len(table) != periods or not paths:
        raise table.header.error(
            f"there are {len(table)} rows of {len(paths)} paths, for {periods} periods. "
            "Give a row per period and a column per path, under names that are not numbers."
        )
    if len(rows := np.flatnonzero(~np.isfinite(paths).all(axis=0))):
        raise table.place(rows[0]).error("a path has no value here. Give each path a number in every period.")
    if not labels and len(paths) > 1 and periods > 2 and table.names[0] == "1" and (np.diff(paths[0]) == 1).all():
        raise table.place(0).error(
            "the first column could be the periods or a path. Add a header, and name it `period` if it is no path."
        )
    for values in labels:
        if len(rows := np.flatnonzero(~(values[1:] > values[:-1]))):
            raise table.place(rows[0] + 1).error("the periods are out of order here. Sort the rows.")
    return np.column_stack(paths)
