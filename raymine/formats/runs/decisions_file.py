"""`decisions.csv`: a plan's purchases, modes and open periods."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from raymine.errors import listed
from raymine.formats.runs.plan_table import UNSET, PlanTable
from raymine.jit import Array
from raymine.model.business import Business

DECISIONS_FILE = "decisions.csv"


def list_decision_rows(business: Business, strategy: Array) -> Iterator[Sequence[Any]]:
    """The rows `name, period, value`, for every decision and period."""
    for name, values in zip(business.decisions, strategy.T.tolist(), strict=True):
        options = business.modes[name].options if name in business.modes else None
        yield from ((name, period, options[value] if options else value) for period, value in enumerate(values, 1))


def read_strategy(business: Business, periods: int, file: PlanTable, complete: bool) -> Array | None:
    """The file's strategy. One that need not be `complete` may be another problem's, and is None if it does not fit."""
    names, options = business.decisions, [option for mode in business.modes.values() for option in mode.options]
    if not complete and not set(names[len(business.investments) :]) <= set(file.texts("name", names)) <= set(names):
        return None
    if not complete and file.numbers("period").max(initial=0) != periods:
        return None
    column, period = file.choice("name", names), file.whole("period", 1, periods) - 1
    file.refuse(column == UNSET, "`name` is blank", f"Give one of {listed(names)}.")
    file.refuse_repeats(np.column_stack([column, period]), "name and period")
    texts, strategy = file.texts("value", options), np.full((periods, len(names)), UNSET)
    for number, name in enumerate(names):
        rows = column == number
        values = np.array([_read_value(business, name, text) for text in texts], np.int64)
        if name in business.modes:
            wanted = f"one of {listed(business.modes[name].options)}"
        else:
            wanted = "the whole number of units bought" if name in business.investments else "1 if it is open, or 0"
        file.refuse(rows & (values == UNSET), f"`{name}` has a `value` that it cannot take", f"Give {wanted}.")
        strategy[period[rows], number] = values[rows]

    bought = strategy[:, : len(business.investments)]
    bought[bought == UNSET] = 0
    for when, number in np.argwhere(strategy == UNSET):
        is_closed = not business.read_open(strategy, "")[when] and names[number] != "complex.open"
        if not is_closed:
            raise file.table.header.error(f"`{names[number]}` has no row for period {when + 1}. Add one for each.")
    strategy = strategy.clip(min=0)
    if fault := business.find_fault(strategy):
        if not complete:
            return None
        raise file.table.place(int(np.argmax((period == fault[0]) & (column == fault[1])))).error(fault[2])
    return business.tidy_strategy(strategy)


def _read_value(business: Business, name: str, text: str) -> int:
    if name in business.modes:
        options = business.modes[name].options
        return options.index(text) if text in options else UNSET
    try:
        number = float({"true": "1", "false": "0"}.get(text.lower(), text).replace(",", "."))
    except ValueError:
        return UNSET
    return int(number) if number.is_integer() and 0 <= number <= (1e9 if name in business.investments else 1) else UNSET
