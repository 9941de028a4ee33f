"""Missing values in a table's column: blanks, and the codes that mining packages write for them."""

import numpy as np

from raymine.errors import InputError, more_rows
from raymine.formats.tables.table import Table
from raymine.jit import Array

_CODES = (-9999.0, -999.0, -99.0)
_HUGE = 0.999999e21  # 1e21, also when stored in single precision

StandIn = float | str | None  # what `missing` gives for a column: a value, `keep` or nothing


def is_missing(values: Array, keep_codes: bool = False) -> Array:
    absent = ~np.isfinite(values)
    if not keep_codes:
        absent |= np.abs(values) >= _HUGE
        lowest = values[~absent & ~np.isin(values, _CODES)].min(initial=np.inf)
        absent |= np.isin(values, [code for code in _CODES if code < lowest])
    return absent


def settled_numbers(table: Table, column: int, name: str, stand_in: StandIn, owner: str = "the mine") -> Array:
    """A column with its stand-in for missing values. `name` is its key under `missing`, which belongs to `owner`."""
    values = table.numbers(column)
    if not len(values) or -99 < values.min() <= values.max() < _HUGE:
        return values
    absent = is_missing(values, keep_codes=stand_in == "keep")
    if not absent.any():
        return values
    if stand_in is None or isinstance(stand_in, str):
        raise _unsettled(table, column, absent, values[absent.argmax()], name, "0", owner)
    return np.where(absent, stand_in, values)


def settled_labels(
    table: Table, column: int, name: str, stand_in: StandIn, owner: str = "the mine"
) -> tuple[Array, list[str]]:
    """The same for text: a code for each row and the text of each code, which may then repeat."""
    codes, labels = table.labels(column)
    if "" in labels and stand_in != "keep":
        if stand_in is None:
            raise _unsettled(table, column, codes == labels.index(""), np.nan, name, "none", owner)
        labels[labels.index("")] = str(stand_in)
    return codes, labels


def _unsettled(table: Table, column: int, absent: Array, value: float, name: str, given: str, owner: str) -> InputError:
    keep = f", or `missing: {{{name}: keep}}` if it is a real value" if np.isfinite(value) else ""
    return table.place(int(absent.argmax())).error(
        f"`{table.names[column]}` is {'blank' if np.isnan(value) else f'{value:g}'} {more_rows(int(absent.sum()))}. "
        f"If that means no value, add `missing: {{{name}: {given}}}` to {owner}{keep}."
    )
