"""Missing values in a table's column: blanks, and the codes that mining packages write for them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raymine.errors import InputError, more_rows
from raymine.formats.tables.table import Table
from raymine.jit import Array

_CODES = (-9966699.0, -9999.0, -999.0, -99.0)  # the first is SGeMS's
_HUGE = 0.999999e21  # 1e21, also when stored in single precision
_LIKELY_CODE = re.compile(r"-(9+(\.9+)?|998|3276[78]|2147483648)")
_MOST_CODES = 3  # of one column
_CLIFF = 50.0  # the least drop below all other heights at which one is suspect
_GRADE = re.compile(
    r"(cu|ni|zn|pb|mo|co|fe|au|ag|mn|sn|li|pt|pd|cr|mg|si|al|as|sb|bi|s|cu[ts]|tcu|ascu|(cu|au|ni|zn)eq|sio|mgo|cao|loi"
    r"|copper|nickel|zinc|lead|iron|gold|silver|sul(ph|f)ur|ash|grade|teor|ley|pct|pp[mb]|gp?t|opt"
    r"|density|dens|densidade?|sg|bd|rho|tonnes?|tons?|tonnage|mass)"
)
_MONEY = re.compile(r"val|profit|nsr|margin|cost|rev|cash|npv|ppt|ebv|net|usd|econ|price|score|resid|diff|log|\$")

StandIn = float | str | None  # what `missing` gives for a column: a value, `keep` or nothing


class Gaps(NamedTuple):
    """Each is [row] bool."""

    is_absent: Array  # blanks and known codes
    is_suspect: Array  # negative values that stand apart, and are likely codes too


def is_missing(values: Array, keep_codes: bool = False, codes: Sequence[float] = ()) -> Array:
    """`codes` are further ones, which the user or the file has stated."""
    absent = ~np.isfinite(values)
    if not keep_codes:
        absent |= np.abs(values) >= _HUGE
        for code in codes:
            absent |= np.abs(values - code) <= 1e-7 * abs(code)
        lowest = values[~absent & ~np.isin(values, _CODES)].min(initial=np.inf)
        absent |= np.isin(values, [code for code in _CODES if code < lowest])
    return absent


def _is_likely_code(value: float) -> bool:
    return bool(_LIKELY_CODE.fullmatch(f"{value:.10g}"))


def _find_grade_codes(values: Array, is_grade: bool) -> list[float]:
    """A few negative values among others that are not, or one far below the slight negatives that kriging leaves."""
    negative = np.unique(values[values < 0]).tolist()
    for count in range(min(len(negative), _MOST_CODES), 0, -1):
        codes, others = negative[:count], negative[count:]
        is_odd = is_grade and values.max() >= 0  # then -1 is a code too, and so is any whole number on its own
        are_codes = all(
            _is_likely_code(code) or (is_odd and code % 1 == 0 and (code == -1 or count == 1)) for code in codes
        )
        if are_codes and (not others or (is_grade and codes[-1] < 10 * others[0])):
            return codes
    return []


def find_height_codes(heights: Array) -> list[float]:
    """Those of the lowest heights that lie far below all others. Ground below the sea does not."""
    levels = np.unique(heights)
    for count in range(min(len(levels) - 1, _MOST_CODES), 0, -1):
        code, span = levels[count - 1], max(np.ptp(levels[count:]), _CLIFF)
        times = 1 if code == -1 or _is_likely_code(code) else 3 if code == 0 else 10
        if code <= 0 and levels[count] - code > times * span:
            return levels[:count].tolist()
    return []


def find_gaps(
    table: Table, column: int, values: Array, no_data: Sequence[float], keeps: bool, is_factor: bool = False
) -> Gaps:
    """Only a grade or a density has suspects: one that is named so, or a column that `is_factor` of an attribute."""
    name = table.names[column].casefold()
    is_absent = is_missing(values, keeps, [*no_data, *table.defaults.get(column, ())])
    is_grade = any(map(_GRADE.fullmatch, re.findall("[a-z]+", name)))
    if keeps or _MONEY.search(name) or not (is_grade or is_factor):
        return Gaps(is_absent, np.zeros(len(values), bool))
    return Gaps(is_absent, np.isin(values, _find_grade_codes(values[~is_absent], is_grade)))


def describe_suspects(table: Table, column: int, values: Array, is_suspect: Array) -> tuple[str, str]:
    """What they are, and their values as a list for `no_data`."""
    codes = [f"{code:.10g}" for code in np.unique(values[is_suspect])]
    cause = f"`{table.names[column]}` is {' or '.join(codes)} {more_rows(int(is_suspect.sum()))}"
    return f"{cause}, which stands apart from its other values", f"[{', '.join(codes)}]"


def settled_numbers(
    table: Table, column: int, name: str, stand_in: StandIn, no_data: Sequence[float], is_factor: bool, notes: list[str]
) -> Array:
    """A mine's column with its stand-in for missing values. `name` is its key under `missing`."""
    values = table.numbers(column)
    if not len(values) or (0 <= values.min() <= values.max() < _HUGE and max(no_data, default=-1) < 0):
        return values
    is_absent, is_suspect = find_gaps(table, column, values, no_data, stand_in == "keep", is_factor)
    is_unsettled = stand_in is None or isinstance(stand_in, str)
    if is_suspect.any():
        place, (cause, codes) = (
            table.place(int(is_suspect.argmax())),
            describe_suspects(table, column, values, is_suspect),
        )
        if is_unsettled:
            raise place.error(
                f"{cause}. If that means no value, add `no_data: {codes}` and `missing: {{{name}: 0}}` to the mine, or "
                f"`missing: {{{name}: keep}}` if it is a real value."
            )
        if not any(f"`no_data: {codes}`" in note for note in notes):
            notes.append(place.say(f"{cause}. It is read as {stand_in:g}; `no_data: {codes}` confirms that."))
    if not (absent := is_absent | is_suspect).any():
        return values
    if stand_in is None or isinstance(stand_in, str):
        raise _unsettled(table, column, absent, values[absent.argmax()], name, "0")
    return np.where(absent, stand_in, values)


def settled_labels(table: Table, column: int, name: str, stand_in: StandIn) -> tuple[Array, list[str]]:
    """The same for text: a code for each row and the text of each code, which may then repeat."""
    codes, labels = table.labels(column)
    if "" in labels and stand_in != "keep":
        if stand_in is None:
            raise _unsettled(table, column, codes == labels.index(""), np.nan, name, "none")
        labels[labels.index("")] = str(stand_in)
    return codes, labels


def _unsettled(table: Table, column: int, absent: Array, value: float, name: str, given: str) -> InputError:
    keep = f", or `missing: {{{name}: keep}}` if it is a real value" if np.isfinite(value) else ""
    return table.place(int(absent.argmax())).error(
        f"`{table.names[column]}` is {'blank' if np.isnan(value) else f'{value:.10g}'} {more_rows(int(absent.sum()))}. "
        f"If that means no value, add `missing: {{{name}: {given}}}` to the mine{keep}."
    )
