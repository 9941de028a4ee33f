"""The frame of every page: one file that opens offline, in which users' text stays text."""

import importlib.util
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any, Literal

import jinja2
from markupsafe import Markup

from raymine import __version__
from raymine.report.charts import Chart, plain

ASSETS = Path(__file__).with_name("assets")


@dataclass(frozen=True)
class Figure:
    """A number as the reader sees it. `key` names it, and the page keeps its exact value beside the text."""

    text: str
    key: str
    value: float


Text = str | Figure | Sequence[str | Figure]


def spelt(text: Text) -> str:
    return text if isinstance(text, str) else text.text if isinstance(text, Figure) else "".join(map(spelt, text))


@dataclass(frozen=True)
class Tile:
    """A headline figure. Its `caveat` says what it rests on, such as a broken limit, and stands out."""

    label: str
    value: Text
    detail: Text = ""
    tone: Literal["plain", "main", "warning"] = "plain"
    caveat: str = ""


@dataclass(frozen=True)
class Table:
    """Columns after the first `words` hold numbers. A `folded` table opens on a click."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Text]]
    note: str = ""
    words: int = 1
    folded: bool = False


@dataclass(frozen=True)
class Notes:
    title: str
    items: Sequence[Text]
    is_warning: bool = False


@dataclass(frozen=True)
class Widget:
    """A part that a script of its own draws: `assets/NAME.js` defines `widgets[NAME](element, data)`.

    A print cannot wait for it, so it is printed only where it adds the class `chosen` to a card. Give it charts that
    are `on_paper_only` to stand in for it.
    """

    name: str
    data: Any


Part = Tile | Chart | Table | Notes | Widget


@dataclass(frozen=True)
class Section:
    """Its tiles stand in a row on top, and its other parts follow in order. One with no parts is left out."""

    title: str
    parts: Sequence[Part]
    lead: Text = ""


def render(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    """The text of the HTML file."""
    shown = [replace(section, parts=_in_full_rows(section.parts)) for section in sections if section.parts]
    widgets = sorted({part.name for section in shown for part in section.parts if isinstance(part, Widget)})
    scripts = [_asset(f"{name}.js") for name in ("page", "print", *widgets)]
    return _template().render(
        title=title,
        subtitle=subtitle,
        sections=shown,
        version=__version__,
        style=_asset("page.css"),
        scripts=[_plotly(), *scripts],
    )


def _in_full_rows(parts: Sequence[Part]) -> list[Part]:
    """Charts stand in pairs, and one that is left over takes the whole row."""
    laid: list[Part] = []
    for is_half, group in groupby(parts, key=lambda part: isinstance(part, Chart) and not part.wide):
        *others, last = group
        is_odd = is_half and len(others) % 2 == 0
        laid += [*others, replace(last, wide=True) if is_odd and isinstance(last, Chart) else last]
    return laid


def _script_data(value: Any) -> Markup:
    """JSON in which no text can end its script element."""
    return Markup(json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"))


@cache
def _template() -> jinja2.Template:
    engine = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined)
    engine.filters |= {"script_data": _script_data, "plain": plain, "kind": lambda part: type(part).__name__}
    return engine.from_string(_asset("page.html"))


@cache
def _asset(name: str) -> Markup:
    return Markup((ASSETS / name).read_text(encoding="utf-8"))


@cache
def _plotly() -> Markup:
    package = importlib.util.find_spec("plotly")  # finds its folder without running it
    assert package and package.origin
    return Markup((Path(package.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8"))
