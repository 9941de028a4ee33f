"""Faults in users' input, each with its place, cause and remedy."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches

_MOST_FAULTS = 50


class InputError(Exception):
    """Input that raymine cannot use. The message has a line per fault: its place, cause and remedy.

    A `Client` raises it for any call that fails. If the server refused the call or could not be reached, it also has a
    `code`, which is the gRPC status.
    """


@dataclass(frozen=True)
class Place:
    """A spot in a user's file. `key` names it in a problem file, as in `mill.cash`."""

    file: str
    line: int | None = None
    key: str = ""

    def say(self, message: str) -> str:
        """The message after the file, the line and, as its subject, the key."""
        line = f":{self.line}" if self.line else ""
        subject = f"{self.key} " if self.key else ""
        return f"{self.file}{line}: {subject}{message}"

    def error(self, message: str) -> InputError:
        return InputError(self.say(message))


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else a list of them."""
    by_lower = {option.lower(): option for option in known}
    if close := get_close_matches(name.lower(), by_lower, n=1, cutoff=0.7):
        return f"Did you mean `{by_lower[close[0]]}`?"
    if not by_lower:
        return "Define it or remove it."
    return f"Use one of {listed(by_lower.values())}."


def listed(names: Iterable[str], most: int = 20) -> str:
    quoted = [f"`{name}`" for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most} more" if len(quoted) > most else "")


def more_rows(count: int) -> str:
    """How a message counts the rows that share a fault, the one it names included."""
    return "here" if count == 1 else f"here and in {count - 1:,} more row{'s' * (count > 2)}"


class Faults:
    """The faults found so far, so that one run can report them all."""

    def __init__(self) -> None:
        self._messages: dict[str, None] = {}

    def __bool__(self) -> bool:
        return bool(self._messages)

    @property
    def is_full(self) -> bool:
        """Whether further faults would not be shown."""
        return len(self._messages) > _MOST_FAULTS

    def add(self, error: InputError) -> None:
        self._messages.update(dict.fromkeys(str(error).split("\n")))

    @contextmanager
    def noted(self) -> Iterator[None]:
        """Keep an `InputError` for later, and go on after the block."""
        try:
            yield
        except InputError as error:
            self.add(error)

    @property
    def messages(self) -> list[str]:
        return list(self._messages)

    def error(self) -> InputError:
        messages = self.messages
        rest = ["There are more faults, which are not shown."] * self.is_full
        return InputError("\n".join(messages[:_MOST_FAULTS] + rest))

    def raise_any(self) -> None:
        if self:
            raise self.error()
