"""Charts as plotly.js reads them, in one style. Plain dictionaries spare a run the import of plotly's classes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from markupsafe import Markup

from raymine.jit import Array

Trace = dict[str, Any]
Values = Array | Sequence[Any]

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, GREY, INK = COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442"),
    *("#8C939B", "#1D2733"),
)
_PATTERNS = ("", "/", ".", "\\", "x", "-")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
_DIGITS = 7


@dataclass(frozen=True)
class Chart:
    """A titled figure, or several that the reader picks among by their names."""

    title: str
    figures: Mapping[str, dict[str, Any]]
    note: str = ""
    wide: bool = False
    on_paper_only: bool = False


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def faded(shade: str, opacity: float) -> str:
    return "rgba({},{},{},{})".format(*bytes.fromhex(shade[1:]), opacity)


def figure(traces: Sequence[Trace], x: str | dict[str, Any], y: str | dict[str, Any], **layout: Any) -> dict[str, Any]:
    """`x` and `y` are each an axis's title with its unit, or plotly's axis with that text as `title`."""
    axes = {name: {"title": axis} if isinstance(axis, str) else axis for name, axis in (("xaxis", x), ("yaxis", y))}
    titled = {name: {**axis, "title": {"text": axis["title"]}} for name, axis in axes.items()}
    return {"data": list(traces), "layout": {**titled, **layout}}


def chart(
    title: str,
    traces: Sequence[Trace],
    x: str | dict[str, Any],
    y: str | dict[str, Any],
    *,
    note: str = "",
    wide: bool = False,
    **layout: Any,
) -> Chart:
    return Chart(title, {"": figure(traces, x, y, **layout)}, note, wide)


def period_axis(periods: int) -> dict[str, Any]:
    step = next((step for step in (1, 2, 5, 10, 20, 50) if periods <= 15 * step), 100)
    return {"title": "Period", "range": [0.5, periods + 0.5], "tick0": 0, "dtick": step}


def line(x: Values, y: Values, name: str, shade: str = BLUE, *, markers: bool = False, **style: Any) -> Trace:
    """`style` is plotly's for a line, such as `dash`, `width` and `shape`. NaN and None leave gaps."""
    known = np.pad(np.isfinite(np.array(y, float)), 1)
    has_lone_point = (known[1:-1] & ~known[:-2] & ~known[2:]).any()
    mode = "lines+markers" if markers or has_lone_point else "lines"
    return {"x": x, "y": y, "name": name, "mode": mode, "line": {"color": shade, "width": 2.2, **style}}


def points(x: Values, y: Values, name: str, shade: str = BLUE, **marker: Any) -> Trace:
    return {"x": x, "y": y, "name": name, "mode": "markers", "marker": {"color": shade, **marker}}


def band(x: Values, low: Values, high: Values, name: str, shade: str = BLUE) -> Trace:
    """The area between two lines, broken where they have gaps."""
    table = np.array([x, low, high], float).T
    outline = [np.empty((0, 2))]
    for part in np.split(table, np.flatnonzero(np.isnan(table).any(axis=1))):
        part = part[~np.isnan(part).any(axis=1)]
        outline += [part[:, :2], part[::-1, ::2], np.full((1, 2), np.nan)] if len(part) else []
    across, up = np.concatenate(outline)[:-1].T
    style = {"mode": "none", "fill": "toself", "fillcolor": faded(shade, 0.18), "hoverinfo": "skip"}
    return {"x": across, "y": up, "name": name, **style}


def bars(x: Values, y: Values, name: str, number: int = 0, **more: Any) -> Trace:
    """`number` picks the colour, and a hatching once the colours run out."""
    hatching = _PATTERNS[number // len(COLOURS) % len(_PATTERNS)]
    marker = {"color": colour(number), **({"pattern": {"shape": hatching}} if hatching else {})}
    return {"type": "bar", "x": x, "y": y, "name": name, "marker": marker, **more}


def plain(value: Any) -> Any:
    """A figure as JSON holds it. Plotly reads tags and `%{...}` in labels, so all text but `Markup` is escaped."""
    if isinstance(value, str):
        return str(value) if isinstance(value, Markup) else value.translate(_ENTITIES).replace("%{", "&#37;{")
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return _short(value) if math.isfinite(value) else None
    return value


def _short(value: float) -> float:
    """Whole units, or seven digits where that is finer: more would only swell the page."""
    return round(value) if 10**_DIGITS <= abs(value) < 1e15 else float(f"{value:.{_DIGITS}g}")
