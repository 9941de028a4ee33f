"""Numbers as people write them: with a decimal point or comma, and with or without marks between thousands."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raymine.formats.tables.arrow import to_arrow, to_numpy
from raymine.jit import Array

BLANKS = ("", "nan", "NaN", "NAN")
_NO_NUMBER = ("na", "n/a", "#n/a", "null", "none", "-", "-nan")  # blanks too, but only among numbers
_SPACERS = " \u00a0\u2009\u202f'\u2019"
OTHER = {".": ",", ",": "."}


def _pattern(decimal: str) -> str:
    grouped = "|".join(f"[1-9][0-9]{{0,2}}(?:[{marks}][0-9]{{3}})+" for marks in (OTHER[decimal], _SPACERS))
    digits = f"(?:[0-9]+|{grouped})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return f"^[-+\u2212]?(?:{digits})(?:[eE][-+]?[0-9]+|[dD][-+][0-9]+)?$"


_PATTERNS = {decimal: _pattern(decimal) for decimal in OTHER}
_EITHER = re.compile("|".join(_PATTERNS.values()))


def is_number(word: str) -> bool:
    return _EITHER.match(word) is not None


def is_blank(word: str) -> bool:
    return word in BLANKS or word.lower() in _NO_NUMBER


def trimmed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """A column as text without padding, and with nulls for blanks."""
    text = pc.cast(column, pa.string())
    if contains(text, ' "'):  # after a space, the parser leaves quotes on
        text = pc.replace_substring_regex(text, r'^\s+"(.*)"\s*$', r"\1")
    text = pc.utf8_trim_whitespace(pc.utf8_rtrim(text, "\0"))
    return _blanked(text, pc.is_in(text, to_arrow(BLANKS)))


def _blanked(text: pa.ChunkedArray, where: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.if_else(where, pa.nulls(1, pa.string())[0], text)


def contains(text: pa.ChunkedArray, part: str) -> bool:
    return bool(pc.any(pc.match_substring(text, part)).as_py())


def _figures(column: pa.ChunkedArray) -> pa.ChunkedArray:
    text = trimmed(column)
    return _blanked(text, pc.is_in(pc.ascii_lower(text), to_arrow(_NO_NUMBER)))


def misfits(column: pa.ChunkedArray, decimal: str) -> Array:
    """The rows of a text column that are not numbers with this decimal mark."""
    figures = _figures(column)
    fits = pc.or_kleene(pc.is_null(figures), pc.match_substring_regex(figures, _PATTERNS[decimal]))
    return np.flatnonzero(~to_numpy(fits))


def decimal_marks(column: pa.ChunkedArray) -> str:
    """The decimal marks under which all of a text column is numbers: none, one or both."""
    if not all(is_number(word) or is_blank(word) for word in _first_words(column)):
        return ""
    return "".join(decimal for decimal in OTHER if not len(misfits(column, decimal)))


def _first_words(column: pa.ChunkedArray) -> list[str]:
    return [(word or "").strip().strip('"\0').strip() for word in column[:20].to_pylist()]


def to_numbers(column: pa.ChunkedArray, decimal: str) -> pa.ChunkedArray:
    text = pc.replace_substring_regex(_figures(column), f"[{OTHER[decimal]}{_SPACERS}]", "")
    for old, new in ((",", "."), ("\u2212", "-"), ("d", "e"), ("D", "e")):
        text = pc.replace_substring(text, old, new)
    return pc.cast(text, pa.float64())


def needing(data: pa.Table, decimal: str) -> list[pa.ChunkedArray]:
    """The text columns that are numbers only with this decimal mark."""
    return [column for column in data.columns if pa.types.is_string(column.type) and decimal_marks(column) == decimal]


def groups_thousands(data: pa.Table, decimal: str, delimiter: str) -> bool:
    """Whether a table shows beyond doubt that the mark that is not its decimal one stands between thousands."""
    if needing(data, OTHER[decimal]):
        return False
    if any(contains(column, OTHER[decimal]) for column in needing(data, decimal)):
        return True
    if decimal == "," or delimiter == ";":  # semicolons come from where commas are decimal
        return False
    fractions = (to_numpy(column) for column in data.columns if pa.types.is_floating(column.type))
    return any(((values % 1 > 0) & ((np.abs(values) < 1) | (delimiter == ","))).any() for values in fractions)
