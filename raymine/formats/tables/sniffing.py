"""What the first lines of a text table show: its separator, its header, and where its rows begin."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from raymine.formats.tables.numerals import is_blank, is_number

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_MOST_LINES = 150
_UNIT = re.compile(
    r"[(\[].*[)\]]|-+|%|m|ft|t|kt|kg|g|oz|lb|pp[mb]|pct|[go]pt|deg|(?:metre|meter|tonne|ton|unit)s?|feet|percent"
    r"|(?:m|ft)\^?[3³]|(?:[kmu]?g|t|oz|lb|usd|\$)/\w+\^?\w?",
    re.IGNORECASE,
)
_VULCAN = re.compile(r"variable (?:description|type|default)s:", re.IGNORECASE)  # rows between its header and data


class Shape(NamedTuple):
    delimiter: str
    width: int  # of the rows
    names: list[str] | None  # None if there is no header
    header: int  # the lines before the header or, without one, before the first row
    skipped: int  # the lines before the first row
    defaults: tuple[str, ...] = ()  # by column, as a line below the header states them


class _Line(NamedTuple):
    number: int
    text: str
    fields: list[str]


def split(text: str, delimiter: str) -> list[str]:
    text = " ".join(text.split()) if delimiter == " " else text
    try:
        fields = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True)) if '"' in text else None
    except csv.Error:
        fields = None
    return [field.strip() for field in fields or text.split(delimiter)]


def sniff(lines: list[str], width: int | None = None, delimiters: str = "".join(DELIMITERS)) -> Shape | None:
    """The likeliest shape, or None if no line holds anything. `width` is the number of columns, if it is known."""
    stated = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
    if stated and stated[1] in DELIMITERS:
        lines, delimiters = ["", *lines[1:]], stated[1]
    filled = (number for number, text in enumerate(lines) if text.strip(',;|\t "') and not _is_comment(text))
    numbers = list(islice(filled, _MOST_LINES))
    if not numbers:
        return None
    present = [each for each in delimiters if any(each in lines[number] for number in numbers)]
    absent = [each for each in delimiters if each not in present][:1]  # it stands for a single column
    trials = {delimiter: _try(lines, numbers, delimiter, width) for delimiter in present + absent}
    # Spaces inside values make more numbers, but only a header can show more names.
    if "\t" in trials and " " in trials:
        (fit, tabbed), (_, spaced) = trials["\t"], trials[" "]
        more_names = spaced.header == tabbed.header and _words(spaced.names or []) > _words(tabbed.names or [])
        if fit[0] and fit[2] and tabbed.names and not more_names:
            del trials[" "]
    return max(trials.values(), key=lambda trial: trial[0])[1]


def _is_comment(text: str) -> bool:
    return text.lstrip(' "').startswith("#") and not text.startswith("#N/A")


def _try(lines: list[str], numbers: list[int], delimiter: str, known: int | None) -> tuple[tuple[float, ...], Shape]:
    """The shape under one delimiter, and how well it fits."""
    rows = [_Line(number, lines[number], split(lines[number], delimiter)) for number in numbers]
    tail = _surely_rows(rows)
    width = Counter(len(row.fields) for row in tail).most_common(1)[0][0]
    columns = list(zip(*(row.fields for row in tail if len(row.fields) == width), strict=True))
    numeric = [at for at, column in enumerate(columns) if 2 * sum(map(is_number, column)) >= len(column)]
    used = max((at + 1 for at, column in enumerate(columns) if any(column)), default=0)

    def is_row(fields: list[str]) -> bool:
        plain = len(fields) == width and all(is_number(fields[at]) or is_blank(fields[at]) for at in numeric)
        return plain and (any(map(is_number, fields)) or all(map(is_blank, fields)))

    def fits(names: list[str]) -> bool:
        return len(names) >= used and not any(names[width:])

    first = next((at for at, row in enumerate(rows) if is_row(row.fields)), len(rows)) if numeric else len(rows)
    if delimiter == " ":  # aligned names may hold single spaces
        spaced = [
            row._replace(fields=re.split(r"\s{2,}|\t", row.text.replace('"', "").strip())) for row in rows[:first]
        ]
        rows[:first] = [new if len(new.fields) == width else old for old, new in zip(rows, spaced, strict=False)]
    above = [row for row in rows[:first] if not _is_about_columns(row.fields)] or rows[: min(first, 1)]
    if not any(fits(row.fields) for row in above) and numeric and known is None:
        above += [row for row in _commented(lines, rows[0].number, delimiter) if fits(row.fields)]
    if known is not None:  # only a line without numbers can be a header that the given names replace
        above = [row for row in above if numeric and fits(row.fields) and not any(map(is_number, row.fields))]
    order = 1 if numeric else -1  # a title can look like a header, and so can a row of a table without numbers
    header = max(above, key=lambda row: (fits(row.fields), _words(row.fields), order * row.number), default=None)

    if header is None:
        start = next(row.number for row in rows if len(row.fields) == width or _is_mostly_numbers(row.fields))
        shape, fitting = Shape(delimiter, width, None, start, start), True
    else:
        skipped, fitting, defaults = header.number + 1, fits(header.fields), list[str]()
        for row in (row for row in rows if row.number > header.number):
            if not (numeric and _is_about_columns(row.fields)):
                break
            skipped = row.number + 1
            defaults = row.fields if row.fields[0].lower().startswith("variable defaults") else defaults
        names = (header.fields + [""] * width)[:width] if fitting else header.fields
        shape = Shape(delimiter, len(names), names, header.number, skipped, tuple(defaults))
    fitting = fitting and known in (None, width)
    return (fitting and bool(numeric), len(numeric) / width, fitting and width > 1, width > 1), shape


def _surely_rows(rows: list[_Line]) -> list[_Line]:
    """Some last lines, which lie below any title or header."""
    tail = rows[-min(max(len(rows) // 2, 1), 20) :]
    wordy = [at for at, row in enumerate(tail) if not any(map(is_number, row.fields))]
    return tail[wordy[-1] + 1 :] or tail if wordy else tail


def _is_mostly_numbers(fields: list[str]) -> bool:
    return 2 * sum(map(is_number, fields)) > len(fields)


def _words(fields: list[str]) -> int:
    return len({field for field in fields if field and not is_number(field)})


def _is_about_columns(fields: list[str]) -> bool:
    """Whether a line gives the columns' units or types."""
    filled = list(filter(None, fields))
    units = sum(_UNIT.fullmatch(field) is not None for field in filled)
    return bool(_VULCAN.match(fields[0])) or (3 * units > 2 * len(filled) and not any(map(is_number, filled)))


def _commented(lines: list[str], before: int, delimiter: str) -> Iterator[_Line]:
    """The last `#` line above the rows, which NumPy and others write as the header."""
    for number in [number for number in range(before) if _is_comment(lines[number])][-1:]:
        fields = split(lines[number].strip(), delimiter)
        for names in (split(lines[number].lstrip("# "), delimiter), fields):
            if not any(map(is_number, names)):
                yield _Line(number, lines[number], names)
