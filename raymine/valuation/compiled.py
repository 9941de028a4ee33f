"""Code generation: compiles a flowsheet into one numba function that values a period in many scenarios at once.

The flow rules are run once on symbols, which records them on a tape (see `trace`). The tape becomes straight-line code
in a vectorised loop over the scenarios, or lanes. The generated source holds only operators, generated names and
offsets, and nothing that a user wrote.
"""

import hashlib
import importlib.util
import os
import sys
import threading
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from raymine.jit import Array, cache_folder, caching_in, source_hash
from raymine.model.algebra import Value
from raymine.model.flowsheet import Flowsheet
from raymine.model.graph import events
from raymine.valuation import fifo
from raymine.valuation.accounts import Flows, Term, list_opening_accounts, settle, stop_loads
from raymine.valuation.flows import FlowMoment, Period, list_opening_stocks
from raymine.valuation.moment import Lot
from raymine.valuation.steps import Ramps
from raymine.valuation.trace import CURVED, KNOWN, Instruction, Tape, degree_of

_RAMP_WIDTH = 2.0  # of a step's ramp, as a multiple of the width of a penalty's rounded corner
_TEMPLATES = {
    **{sign: f"{{0}} {sign} {{1}}" for sign in ("+", "-", "*", "**")},
    **{sign: f"choose({{0}} {sign} {{1}}, 1.0, 0.0)" for sign in ("<", "<=", ">", ">=", "==", "!=")},
    "/": "choose({1} == 0.0, 0.0, {0} / {1})",
    "%": "choose({1} == 0.0, 0.0, {0} % {1})",
    "and": "choose(({0} != 0.0) & ({1} != 0.0), 1.0, 0.0)",
    "or": "choose(({0} != 0.0) | ({1} != 0.0), 1.0, 0.0)",
    "not": "choose({0} == 0.0, 1.0, 0.0)",
    "if": "choose({0} != 0.0, {1}, {2})",
    "min": "choose({1} < {0}, {1}, {0})",
    "max": "choose({1} > {0}, {1}, {0})",
    "abs": "abs({0})",
    **{name: f"math.{name}({{0}})" for name in ("sqrt", "exp", "log")},
}
_HEAD = """import math

import numba

from raymine.valuation.fifo import dequeue, unpack
from raymine.valuation.native import PERIOD_SIGNATURE, add_freely, choose


@numba.cfunc(PERIOD_SIGNATURE, cache=True, error_model="numpy", fastmath={"contract"}, _nrt=False)
def value_period(feed, before, after, previous, numbers, period, packed):
"""


class TracedMoment(FlowMoment):
    """A moment whose values are symbols, so that running the flow rules on it records them on its `tape`."""

    def __init__(self, flowsheet: Flowsheet) -> None:
        super().__init__(flowsheet)
        self.tape = Tape(flowsheet.periods)
        self.dual_ratios: dict[tuple[str, str], int] = {}

    def series(self, values: Array) -> Value:
        # Constants are not folded where a strategy might change them, so that one function serves all strategies.
        return self.tape.number(values) if self.flowsheet.business.decisions else self.tape.series(values)

    def path(self, name: str) -> Value:
        return self.tape.input(("path", name), KNOWN)

    def dual_ratio(self, term: Term) -> Value:
        self.dual_ratios[term.name, term.limit.side] = len(self.tape.numbers)
        return self.tape.number(np.zeros(self.flowsheet.periods))

    def share(self, row: int) -> Value:
        return self.tape.input(("share", row))

    def lot(self, *key: Hashable) -> Lot:
        """A lot whose amounts are inputs of the tape, each named by the key and its attribute's number."""
        return [self.tape.input((*key, attribute)) for attribute in range(len(self.flowsheet.attributes))]

    def reclaimed(self, pile: str, to: str) -> Lot:
        return self.lot("reclaimed", pile, to)

    def enqueue(self, pile: int, lot: Lot) -> None:
        self.tape.add("enqueue", lot, pile, CURVED)

    def dequeue(self, pile: int, lag: int, room: Lot, gone: Lot, available: Lot) -> Lot:
        front = self.tape.add("dequeue", [*room, *gone, *available], (pile, lag), CURVED)
        return [self.tape.add("taken", [front], entry, CURVED) for entry in range(len(room))]


@dataclass(frozen=True)
class CompiledFlowsheet:
    """The compiled function, and the layout of its tables. Each table is a sequence of rows of `width` lanes.

    - `feed` has the rows of `inputs`.
    - `after` receives the results. Its rows are the period's value, each hard limit's excess, the load at each stop of
      a railway, and all that is carried into the next period. Single totals follow: the weighted value, and the largest
      of each excess and of each load over the lanes.
    - `before` is the `after` of the period before.
    - `previous` is what `after` held for the current plan. The function returns whether what is carried differs from
      it.
    """

    function: Any
    width: int  # the number of lanes, padded to fill whole vector instructions
    inputs: dict[Hashable, int]  # the row of `feed` for each input of the tape
    hard: list[Term]  # the hard limits, in the order of their rows
    stops: int  # how many the railway has
    numbers: Array  # [period, number]: constants. The first is the softness of penalties and steps, 0 for true values
    dual_ratios: dict[tuple[str, str], int]  # by target and side: its dual-to-penalty ratio's column in `numbers`
    opening: Array  # the `before` of period 1
    stocks_are_free: bool  # whether what is carried on affects no hard limit, and there is no queue or railway
    softens: bool  # whether the softness changes any value


def trace_period(now: TracedMoment) -> Period:
    """Record on the moment's tape how a period's material moves."""
    flowsheet = now.flowsheet
    mines = {
        name: Flows(now.lot("mined", name, ""), {to: now.lot("mined", name, to) for to in flowsheet.destinations(name)})
        for name in flowsheet.mines
    }
    stocks = {key: now.lot("carried", key) for key in list_opening_stocks(flowsheet)}
    accounts = {key: [now.tape.input(("carried", key, 0))] for key in list_opening_accounts(flowsheet)}
    return Period(now, events(flowsheet), mines, stocks | accounts)


def compile_flowsheet(flowsheet: Flowsheet, lanes: int, unusable: Mapping[tuple[str, str], Array]) -> CompiledFlowsheet:
    """Compile a flowsheet for so many lanes, or find it in the cache.

    `unusable` has, by hard target and side, the [period] room that is taken off its limit: see `whole_blocks`.
    """
    now = TracedMoment(flowsheet)
    tape, start = now.tape, list_opening_stocks(flowsheet) | list_opening_accounts(flowsheet)
    now.softness = tape.number(np.zeros(flowsheet.periods))
    now.ramps = Ramps(now.softness * _RAMP_WIDTH, lambda value: degree_of(value) != KNOWN)
    period = trace_period(now)
    finances, penalty, terms = settle(now, period.scopes, period.carried)
    hard = [term for term in terms if term.limit.penalty is None]
    value = finances.cash * now.series(flowsheet.discount) - penalty * now.series(flowsheet.risk_discount)
    if initial := flowsheet.business.initial_capital:
        value = value - tape.number(initial * (np.arange(flowsheet.periods) == 0))
    # Half the tolerance keeps a plan that passes here clear of rounding in the final check.
    excesses = [term.excess - term.tolerance * 0.5 for term in hard]
    for limit, term in enumerate(hard):
        if (room := unusable.get((term.name, term.limit.side))) is not None:
            excesses[limit] += tape.number(room)
    outputs = [tape.symbol(each).index for each in (value, *excesses)]
    outputs += [tape.symbol(load).index for load in stop_loads(flowsheet, period.scopes)]
    limit_rows = len(outputs) - 1

    carried: dict[Any, int] = {}  # only what some output depends on, in this period or a later one, is carried
    while True:
        effects = [index for index, step in enumerate(tape.instructions) if step.operation == "enqueue"]
        needed = tape.needed([*outputs, *effects])
        steps = {index: tape.instructions[index] for index in sorted(needed)}
        keys: list[Any] = [step.detail for step in steps.values() if step.operation == "input"]
        new = [key for key in keys if key[0] == "carried" and key not in carried]
        if not new:
            break
        for key in new:
            carried[key] = len(outputs)
            outputs.append(tape.symbol(period.carried[key[1]][key[2]]).index)

    fixed = [*(("share", row) for row in range(flowsheet.share_count)), ("weight",)]
    inputs = {key: row for row, key in enumerate(dict.fromkeys(fixed + [key for key in keys if key not in carried]))}
    width = 1 if lanes == 1 else 4 if lanes <= 4 else -(-lanes // 8) * 8
    before = np.zeros(len(outputs) * width + 1 + limit_rows)
    for (_, key, attribute), row in carried.items():
        before[row * width : (row + 1) * width] = start[key][attribute]
    source = _write_source(steps, inputs, carried, outputs, limit_rows, lanes, width)
    numbers = np.column_stack(tape.numbers)
    limited = any(steps[index].detail in carried for index in tape.needed(outputs[1 : 1 + len(hard)]))
    is_free = not (limited or flowsheet.fifo_piles or flowsheet.has_rail_or_reclaim)
    stops, softens = limit_rows - len(hard), now.softness.index in needed
    return CompiledFlowsheet(
        _load_function(source), width, inputs, hard, stops, numbers, now.dual_ratios, before, is_free, softens
    )


def _write_source(
    steps: dict[int, Instruction],
    inputs: dict[Hashable, int],
    carried: dict[Hashable, int],
    outputs: list[int],
    hard: int,
    lanes: int,
    width: int,
) -> str:
    """The source of `value_period`. `hard` counts the outputs after the first whose largest value is wanted."""
    queued = any(step.operation == "enqueue" for step in steps.values())
    lines = ["queues, routing = unpack(packed)", "scratch, lots = queues.scratch, queues.lots"] if queued else []
    body = []
    for index, (operation, operands, detail) in steps.items():
        names = [f"v{operand}" for operand in operands]
        if operation in ("number", "literal"):
            lines.append(f"v{index} = numbers[{detail}]" if operation == "number" else f"v{index} = {detail}")
        elif operation == "input":
            table, row = ("before", carried[detail]) if detail in carried else ("feed", inputs[detail])
            body.append(f"v{index} = {table}[{row * width} + lane]")
        elif operation == "enqueue":
            body += [f"lots[{detail}, period + 1, lane, {entry}] = {name}" for entry, name in enumerate(names)]
        elif operation == "dequeue":
            assert isinstance(detail, tuple)
            body += [f"scratch[{divmod(at, len(names) // 3)}] = {name}" for at, name in enumerate(names)]
            body.append(f"dequeue(queues, routing, {detail[0]}, period + {1 - detail[1]}, lane)")
        elif operation == "taken":
            body.append(f"v{index} = scratch[{fifo.TAKEN}, {detail}]")
        else:
            body.append(f"v{index} = {_TEMPLATES[operation].format(*names)}")
    body += [f"after[{row * width} + lane] = v{index}" for row, index in enumerate(outputs)]
    lines += [f"for lane in range({lanes if queued else width}):", *(f"    {line}" for line in body)]

    totals = len(outputs) * width
    lines += ["value = 0.0", f"for lane in range({width}):"]
    lines += [f"    value = add_freely(value, after[lane] * feed[{inputs['weight',] * width} + lane])"]
    lines += [f"after[{totals}] = value"]
    for row in range(1, 1 + hard):
        lines += [f"worst = after[{row * width}]", f"for lane in range({row * width + 1}, {row * width + lanes}):"]
        lines += ["    worst = choose(after[lane] > worst, after[lane], worst)", f"after[{totals + row}] = worst"]
    lines += [f"changed = {int(queued)}", f"for at in range({(1 + hard) * width}, {totals}):"]
    lines += ["    changed |= after[at] != previous[at]", "return changed"]
    return _HEAD + "".join(f"    {line}\n" for line in lines)


@cache
def _load_function(source: str) -> Any:
    """Compile the source, or find it compiled. numba caches only functions that have a file."""
    name = "raymine_flowsheet_" + hashlib.sha256((source + source_hash(fifo.__name__)).encode()).hexdigest()[:24]
    path = cache_folder() / "flowsheets" / f"{name}.py"
    if not path.exists() or path.read_text() != source:
        path.parent.mkdir(exist_ok=True)
        temporary = path.with_suffix(f".{os.getpid()}.{threading.get_ident()}.tmp")
        temporary.write_text(source)
        temporary.replace(path)
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    with caching_in("flowsheets"):
        spec.loader.exec_module(module)
    return module.value_period
