"""What the names in a mine's block expressions stand for. Each is read once, for all parts."""

import unicodedata
from collections.abc import Callable

import numpy as np

from raymine.errors import InputError, Place, listed
from raymine.formats.blocks.columns import Columns, Text
from raymine.formats.blocks.geometry import Layout
from raymine.formats.tables.table import Table
from raymine.formats.tables.text import LEGACY, spellings
from raymine.jit import Array
from raymine.model.algebra import Value

Change = Callable[[str, Array | Text], Array | Text]


class Variables:
    """A value is a number, or an array or `Text` of [part, 1 or realisation]."""

    def __init__(
        self, table: Table, layout: Layout, columns: Columns, parameters: dict[str, Array], change: Change | None
    ) -> None:
        self._table, self._layout, self._parameters, self._change = table.without_data(), layout, parameters, change
        self._columns: Columns | None = columns
        self._faulty: dict[str, InputError] = {}
        self.values: dict[str, Value] = {}
        self.read: list[str] = []  # the names that are columns
        self.notes: list[str] = []

    def close(self) -> None:
        """Let the tables go. From here on nothing changes, so threads may share this."""
        self._columns = None

    def look_up(self, place: Place, name: str, attributes: list[str]) -> Value:
        if name in self._faulty:
            raise self._faulty[name]
        if name not in self.values:
            self.values[name] = self._find(place, name, attributes)
        return self.values[name]

    def _find(self, place: Place, name: str, attributes: list[str]) -> Value:
        columns, layout = self._columns, self._layout
        assert columns is not None
        if name in self._parameters:
            values = self._parameters[name]
            if columns.has(name):
                raise place.error(f"uses `{name}`, which is both a parameter and a column. Rename the parameter.")
            if values.ndim > 1 or (values != values[0]).any():
                raise place.error(
                    f"uses `{name}`, which varies by period or path, but a block's values cannot. Use it in `cash`."
                )
            return values[0]
        if columns.has(name):
            try:
                own = columns.read(name)
            except InputError as error:
                self._faulty[name] = error
                raise
            self.read.append(name)
            return self._change(name, own) if self._change else own
        if layout.centre is not None and name in ("x", "y", "z"):
            return layout.centre[:, ["xyz".index(name)]]
        if name == "volume" and (volume := layout.volume()) is not None:
            return volume
        known = [*columns.names, *attributes, *self._parameters, *(["volume"] if layout.cells else [])]
        remedy = self._table.suggest(name, known)
        raise place.error(f"uses `{name}`, which is not a column of {self._table.path.name}. {remedy}")

    def code(self, place: Place, column: Text, word: str) -> int:
        """The code of a word in a text column, or -1."""
        labels, encoding = column.labels, self._table.encoding
        found = next((labels.index(each) for each in spellings(word, encoding) if each in labels), -1)
        if self._columns is None or column.source is None:
            return found
        if alike := [label for label in labels if label != word and _bare(label) == _bare(word)]:
            self.notes.append(place.say(f"looks for '{word}', which does not match {listed(alike)}."))
        elif found < 0 and encoding == LEGACY and not word.isascii() and not "".join(labels).isascii():
            raise place.error(f"looks for '{word}' in vain. {self._table.suggest(word, labels)}")
        elif found < 0:
            self.notes.append(place.say(f"looks for '{word}', but blocks have only {listed(labels)}."))
        return found

    def not_a_number(self, place: Place, text: Text | str) -> InputError:
        if isinstance(text, Text) and text.source and self._columns and (error := self._columns.why_text(text.source)):
            return InputError(f"{error} If it is text, {place.key} must compare it with quoted text.")
        return place.error(
            "mixes text and numbers. Compare text with text by `==` or `!=`, and numbers without quotes."
        )


def _bare(label: str) -> str:
    """A label without the differences that are likely to be slips of typing."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", label).casefold())) or label


def is_text(value: Value) -> bool:
    return isinstance(value, Text | str)


def spelt(text: Text | str) -> Array:
    return text.array() if isinstance(text, Text) else np.array(text)
