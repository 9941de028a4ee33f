"""What a sweep varies: a key of the problem file, a setting of the method or an option of the search."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from raymine.errors import InputError, suggest
from raymine.formats.problem.problem_file import read_problem_file
from raymine.methods import METHODS, choose
from raymine.model import schema
from raymine.model.problem import Problem
from raymine.run import Job

_OPTIONS = {"method": str, "seed": int, "time": float, "rounds": int}
_SECTIONS = ("parameters", "mines", "nodes")  # whose name a key may leave out
_OPTIONAL = {name for kind in vars(schema).values() for name in getattr(kind, "model_fields", ())}
_OWN_NAMES = ("parameters", "curves", "attributes", "define")  # a new name in these would be valid, and unused
_EXAMPLE = "as in `--vary cu_price=5000,6000,7000`"

Slot = tuple[Any, str | int]  # a map or a list, and a place in it


class Value(NamedTuple):
    text: str
    content: Any

    @property
    def factor(self) -> float | None:
        """That of a percentage."""
        try:
            return float(self.text[:-1]) / 100 if self.text.endswith("%") else None
        except ValueError:
            return None


@dataclass(frozen=True)
class Variation:
    key: str
    values: tuple[Value, ...]

    @property
    def is_of_search(self) -> bool:
        return self.key in (*_OPTIONS, "start", *(name for kind in METHODS.values() for name in kind.model_fields))

    def job(self, job: Job, value: Value) -> Job:
        if self.key not in _OPTIONS:
            job = replace(job, settings={**(job.settings or {}), self.key: value.text})
        else:
            try:
                given: dict[str, Any] = {self.key: TypeAdapter(_OPTIONS[self.key]).validate_python(value.text)}
            except ValidationError as error:
                raise InputError(f"`--vary` gives `{self.key}` `{value.text}`. {error.errors()[0]['msg']}.") from None
            job = replace(job, **given)
        choose(job.method, job.settings or {})
        return job

    def problem(self, path: Path, value: Value) -> Problem:
        def edit(content: Any) -> None:
            for holder, place in _find(content, self.key):
                old = holder.get(place) if isinstance(holder, dict) else holder[place]
                holder[place] = self._changed(old, value)

        try:
            return read_problem_file(path, edit=edit)
        except InputError as error:
            raise InputError(f"With `--vary {self.key}={value.text}`: {error}") from None

    def _changed(self, old: Any, value: Value) -> Any:
        if isinstance(old, dict) and "model" in old and value.factor is not None:  # the whole level of a modelled price
            return old | {key: _scaled(old[key], value.factor) for key in ("start", "mean") if key in old}
        words = [key for key in old if not key.isdecimal() and key != "paths"] if isinstance(old, dict) else []
        if words and not isinstance(value.content, dict):
            raise InputError(f"it has keys of its own. Name one, such as `{self.key}.{words[0]}`.")
        return value.content if value.factor is None else _scaled(old, value.factor)


def read_variation(text: str) -> Variation:
    key, _, listing = (part.strip() for part in text.partition("="))
    yaml, source = YAML(typ="safe", pure=True), f"[{listing}]"
    try:
        texts = [source[node.start_mark.index : node.end_mark.index].strip() for node in yaml.compose(source).value]
        contents = yaml.load(source)
    except (YAMLError, ValueError, RecursionError, AttributeError):
        raise InputError(f"`--vary {text}` is not a list of values. Part them by commas, {_EXAMPLE}.") from None
    if not key or len(texts) < 2:
        raise InputError(f"`--vary {text}` needs a key and two or more values, {_EXAMPLE}.")
    if groups := [own for own in texts if re.fullmatch(r"0\d\d", own)]:
        raise InputError(f"`--vary` has the value `{groups[0]}`. Write numbers without separators, {_EXAMPLE}.")
    if repeated := [own for own in texts if texts.count(own) > 1]:
        raise InputError(f"`--vary` has `{repeated[0]}` twice. Keep one.")
    return Variation(key, tuple(map(Value, texts, contents)))


def _scaled(old: Any, factor: float) -> Any:
    if isinstance(old, list):
        return [_scaled(each, factor) for each in old]
    if isinstance(old, dict):
        return {period: _scaled(each, factor) for period, each in old.items()}
    if isinstance(old, bool) or not isinstance(old, int | float):
        raise InputError("a percentage scales the numbers that the file has there, but it has none. Give values.")
    new = float(f"{old * factor:.15g}")
    return int(new) if isinstance(old, int) and new.is_integer() else new


def _find(content: Any, key: str) -> list[Slot]:
    """Where the file has the key, or else where the key would stand if it is one that may be left out."""
    roots = {"": content} | {f"{name}.": content[name] for name in _SECTIONS if content.get(name)}
    found = {prefix: slots for prefix, root in roots.items() if (slots := list(_slots(root, key)))}
    if len(found) > 1:
        raise InputError(f"that could mean `{'` or `'.join(prefix + key for prefix in found)}`. Name one in full.")
    if found:
        return next(iter(found.values()))
    above, _, last = key.rpartition(".")
    if last in _OPTIONAL and above.rpartition(".")[2] not in _OWN_NAMES:
        holders = [holder[place] for holder, place in _find(content, above)] if above else [content]
        if all(isinstance(holder, dict) for holder in holders):
            return [(holder, last) for holder in holders]
    known = [own for root in roots.values() for own in _keys(root)]
    raise InputError(f"the problem file has no `{key}`. {suggest(key, known)}")


def _slots(holder: Any, key: str) -> Iterator[Slot]:
    """A name may have dots of its own. `*` is every name, and a list's entries count from 1."""
    places = holder if isinstance(holder, dict) else range(len(holder)) if isinstance(holder, list) else ()
    for place in places:
        for name in (place if isinstance(place, str) else str(place + 1), "*"):
            if key == name:
                yield holder, place
            elif key.startswith(f"{name}."):
                yield from _slots(holder[place], key[len(name) + 1 :])


def _keys(holder: Any) -> Iterator[str]:
    for name, below in holder.items() if isinstance(holder, dict) else ():
        yield name
        yield from (f"{name}.{key}" for key in _keys(below))
