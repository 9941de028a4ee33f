"""A YAML file checked against a schema, with the line of every key kept for messages."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, SequenceNode

from raymine.errors import Faults, InputError, Place
from raymine.formats.compression import read_bytes
from raymine.formats.inputs import Inputs
from raymine.formats.tables.text import LEGACY, decode
from raymine.model.forms import Unknown

Model = TypeVar("Model", bound=BaseModel)
Keys = tuple[str | int, ...]
Edit = Callable[[Any], None]  # changes the dicts and lists of a document before they are checked

MOST_BYTES = 1_000_000
MOST_VALUES = 100_000  # that aliases may add
MOST_DEPTH = 100
_COMMA = " Inside `{ }`, quote an expression that has a comma."
_SHAPES = {
    "model_type": "must be a map of keys to values",
    "dict_type": "must be a map of names to values",
    "list_type": "must be a list, such as [a, b]",
    "string_type": "must be text; put it in quotes",
    "int_type": "must be a whole number",
    "float_type": "must be a number",
}


@dataclass(frozen=True)
class YamlLocation:
    """A key of a document. `spot / "cash"` is the key below it."""

    inputs: Inputs
    lines: dict[Keys, int]
    keys: Keys = ()

    def __truediv__(self, key: str | int) -> "YamlLocation":
        return YamlLocation(self.inputs, self.lines, (*self.keys, key))

    @property
    def path(self) -> Path:
        return self.inputs.path

    @property
    def place(self) -> Place:
        """Its line, or that of the nearest key above it that the file has."""
        written: Keys = ()
        for key in self.keys:  # a short form such as `slope: 45` lacks some of the schema's levels
            if (*written, key) in self.lines:
                written = (*written, key)
        keys = self.keys[1:] if len(self.keys) > 1 and self.keys[0] in ("mines", "nodes") else self.keys
        name = ".".join(key for key in keys if isinstance(key, str))
        return Place(str(self.path), self.lines.get(written, 1), name or "the file")

    def error(self, message: str) -> InputError:
        return self.place.error(message)

    def file(self, name: str) -> Path:
        """A path that the document gives, which is relative to it."""
        return self.inputs.file(name, self.place)


def read_document(
    path: Path, schema: type[Model], newest_format: int, edit: Edit | None = None
) -> tuple[Model, YamlLocation]:
    root = YamlLocation(Inputs(path), {})
    content = _load(root)
    if edit:
        edit(content)
    version = content.get("format") if isinstance(content, dict) else None
    if isinstance(version, int) and version > newest_format:
        raise (root / "format").error(f"is {version}, but this raymine reads up to {newest_format}. Upgrade raymine.")
    try:
        return schema.model_validate(content), root
    except ValidationError as error:
        found, faults = error.errors(), Faults()
    meant = {(fault["loc"][:-1], fault["input"]) for fault in found if isinstance(fault["input"], Unknown)}
    for fault in found:
        keys = fault["loc"]
        if fault["type"] != "missing" or (keys[:-1], Unknown(f"Did you mean `{keys[-1]}`?")) not in meant:
            faults.add(InputError(_explain(root, fault)))
    raise faults.error()


def _load(root: YamlLocation) -> Any:
    yaml = YAML(typ="safe", pure=True)
    yaml.composer.warn_double_anchors = False  # YAML allows them
    content, encoding = decode(read_bytes(root.path, most=MOST_BYTES), root.path)
    text = unicodedata.normalize("NFC", content.decode())
    if max(accumulate(1 if sign in "[{" else -1 for sign in re.findall(r"[][{}]", text)), default=0) > MOST_DEPTH:
        cause = f"it nests too deeply, beyond the limit of {MOST_DEPTH} brackets"  # the parser would take minutes
        raise Place(str(root.path)).error(f"{cause}. Check the file in an editor.")
    try:
        node = yaml.compose(text)
        if node is None:
            raise Place(str(root.path)).error("the file is empty. `raymine example` writes one to start from.")
        if _size(node, {}, root, encoding == LEGACY) > MOST_VALUES + len(text):
            cause = f"its aliases expand to more than the limit of {MOST_VALUES:,} values"
            raise Place(str(root.path)).error(f"{cause}. Use fewer.")
        return _plain(yaml, node, root)
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        remedy = "Check the indentation and brackets, and quote a value that has `: ` or starts with a symbol."
        line = "".join(text.split("\n")[mark.line :][:1])
        if "\t" in line or "\xa0" in text:
            remedy = "Write plain spaces in place of tabs and no-break spaces. " + remedy
        raise Place(str(root.path), mark.line + 1).error(f"this is not YAML: {error.problem}. {remedy}") from None
    except (YAMLError, RecursionError, ValueError, KeyError, AssertionError) as error:
        cause = "it nests too deeply" if isinstance(error, RecursionError) else str(error).partition("\n")[0]
        raise Place(str(root.path)).error(f"this is not usable YAML: {cause}. Check the file in an editor.") from None


def _size(node: Node, sizes: dict[int, float], root: YamlLocation, legacy: bool) -> float:
    """How many values a node expands to, found without expanding it. One that holds itself is endless."""
    if isinstance(node.value, str):
        if legacy and not node.value.isascii():
            place = Place(str(root.path), node.start_mark.line + 1)
            raise place.error("this is not UTF-8 text, and its code page cannot be told. Save the file in UTF-8.")
        return 1 + len(node.value) // 100  # a long expression counts for more
    if id(node) not in sizes:
        sizes[id(node)] = math.inf
        below = node.value if isinstance(node, SequenceNode) else [each for pair in node.value for each in pair]
        sizes[id(node)] = 1 + sum(_size(each, sizes, root, legacy) for each in below)
    return sizes[id(node)]


def _plain(yaml: YAML, node: Node, spot: YamlLocation) -> Any:
    """Dicts, lists and scalars. Keys and dates stay text."""
    if isinstance(node, SequenceNode):
        spot.lines.update({(*spot.keys, index): item.start_mark.line + 1 for index, item in enumerate(node.value)})
        return [_plain(yaml, item, spot / index) for index, item in enumerate(node.value)]
    if not isinstance(node, MappingNode):
        return node.value if str(node.tag).endswith(":timestamp") else yaml.constructor.construct_object(node)
    merged: dict[str, Any] = {}
    content: dict[str, Any] = {}
    for key, value in node.value:
        place = Place(str(spot.path), key.start_mark.line + 1)
        if not isinstance(key.value, str):
            raise place.error("a key here is a list or a map. Use a name.")
        if str(key.tag).endswith(":merge"):
            for source in reversed(value.value) if isinstance(value, SequenceNode) else [value]:
                if not isinstance(source, MappingNode):
                    raise place.error("`<<` merges something that is not a map. Give it the alias of a map.")
                merged |= _plain(yaml, source, spot)
        elif key.value in content:
            raise place.error(f"`{key.value}` is given twice. Keep one.")
        else:
            spot.lines[(*spot.keys, key.value)] = key.start_mark.line + 1
            content[key.value] = _plain(yaml, value, spot / key.value)
    return merged | content


def _explain(root: YamlLocation, fault: Mapping[str, Any]) -> str:
    spot = YamlLocation(root.inputs, root.lines, tuple(fault["loc"]))
    if isinstance(fault["input"], Unknown):
        spot, key = YamlLocation(root.inputs, root.lines, spot.keys[:-1]), str(spot.keys[-1])
        hint = _COMMA if ")" in key else ""
        place = Place(str(root.path), (spot / key).place.line, spot.place.key)
        return place.say(f"has the unknown key `{key}`. {fault['input'].remedy}{hint}")
    if fault["type"] == "missing":
        key = str(spot.keys[-1])
        example = " as `format: 1`" if key == "format" else ""
        return YamlLocation(root.inputs, root.lines, spot.keys[:-1]).place.say(
            f"lacks the key `{key}`. Add it{example}."
        )
    if fault["type"] == "too_short" and not fault["input"]:
        return spot.place.say("is empty. Give at least one entry.")
    if fault["type"] == "too_long" and (most := fault["ctx"]["max_length"]) > 3:
        return spot.place.say(f"has {len(fault['input']):,} entries, above the limit of {most:,}. Use fewer.")
    message = fault["msg"].removeprefix("Value error, ").replace(" after validation", "")
    message = _SHAPES.get(fault["type"]) or message.replace("Input should", "must").replace("List should", "must")
    given = "empty" if fault["input"] is None else f"`{str(fault['input'])[:60]}`"
    hint = " Write 10 % as 0.1." if str(spot.keys[-1:]).endswith("discount_rate',)") else ""
    if fault["input"] is None:
        hint = " Fill it in." + hint
    if fault["input"] is None and ")" in str(spot.keys[-1] if spot.keys else ""):
        hint = _COMMA
    if isinstance(fault["input"], str) and re.fullmatch(r"[-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?", fault["input"]):
        given, hint = f"the text {given}", " Write a number without quotes."
    return spot.place.say(f"is {given}, but {message}.{hint}")
