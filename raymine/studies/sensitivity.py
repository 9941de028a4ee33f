"""The sensitivity study: each of several keys goes down and up, with the base plan held and with it optimised again."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from raymine.analysis.evaluate import evaluate_plan
from raymine.errors import InputError
from raymine.formats.minelib import is_minelib
from raymine.model.plan import Plan, adopt_phases, empty_plan
from raymine.model.problem import Problem
from raymine.model.progress import Monitor
from raymine.model.result import Result
from raymine.report.charts import Chart, bars, chart
from raymine.report.paired import Difference, paired_difference
from raymine.report.wording import name_money, short
from raymine.solver import Options
from raymine.studies import findings as say
from raymine.studies.caveats import gather_caveats
from raymine.studies.findings import Findings, Headline
from raymine.studies.keys import Variation, read_variation
from raymine.studies.solves import Case, Solved, Solver

USUAL_VALUES = "90%,110%"
_MOST_USUAL_KEYS = 12
_WAYS = {"held": "Plan held", "optimised": "Optimised again"}
_METHOD = (
    "One key changes at a time. A held plan keeps every decision of the base case, so it may break a limit that was "
    "lowered, and cannot use one that was raised. Optimising again starts from that plan, so it has had more search."
)


class Outcome(NamedTuple):
    """One value of one key."""

    key: str
    value: str
    solves: dict[str, Solved]  # by way
    changes: dict[str, Difference]  # of the objective, from the base case


def read_sensitivities(problem: Problem, vary: str | None) -> list[Variation]:
    """`vary` has a key on each line, with or without its two values. Without any, the parameters are varied."""
    if is_minelib(problem.files[0]):
        raise InputError(f"{problem.files[0]}: a MineLib file has no keys to vary. Write a problem file for it.")
    known = problem.flowsheet.parameters
    usual = [f"parameters.{name}" for name, values in known.items() if values.ndim == 1 and values.any()]
    texts = [line for line in (vary or "").splitlines() if line.strip()]
    if not texts and not 0 < len(usual) <= _MOST_USUAL_KEYS:
        raise InputError(
            f"{problem.files[0]}: it has {len(usual)} parameters that could be varied. Name the keys that matter, as "
            "in `--vary cu_price --vary mill.capacity.tonnes=80%,120%`."
        )
    variations = [read_variation(text if "=" in text else f"{text}={USUAL_VALUES}") for text in texts or usual]
    for at, variation in enumerate(variations):
        if len(variation.values) != 2 or variation.key in (other.key for other in variations[:at]):
            raise InputError(
                f"`--vary` must give `{variation.key}` once, with a low and a high value such as 80%,120%."
            )
    return variations


def check_sensitivities(problem: Problem, variations: Sequence[Variation]) -> None:
    """Every value is tried before any is solved, so that a bad one costs no search."""
    layout = empty_plan(problem, {}).layout
    for variation in variations:
        for value in variation.values:
            other = variation.problem(problem.files[0], value)
            is_judged_alike = say.judges(other).shape == say.judges(problem).shape
            if empty_plan(other, {}).layout != layout or not is_judged_alike:
                raise InputError(
                    f"`--vary {variation.key}={value.text}` changes the blocks, periods, routes or scenarios, so the "
                    "base plan cannot be held. Use the study `sweep` for it."
                )


def _hold_plan(problem: Problem, options: Options, monitor: Monitor) -> Result:
    """It has the signature of `optimise`, and values the start plan."""
    assert options.start is not None
    result = evaluate_plan(problem, adopt_phases(problem, replace(options.start, scenario_shares={})), "evaluate")
    fault = problem.flowsheet.business.find_fault(options.start.strategy)
    return replace(result, violations=(*result.violations, fault[2])) if fault else result


def find_sensitivities(solver: Solver, variations: Sequence[Variation]) -> Findings:
    (base,) = solver.solve([Case(name="base", label="Base case", options=solver.options)])
    outcomes = [each for at, own in enumerate(variations, 1) for each in _vary_key(solver, base, own, at)]
    pairs = sorted(zip(outcomes[::2], outcomes[1::2], strict=True), key=lambda pair: -_measure_swing(pair, "optimised"))
    (low, high), objective = pairs[0], base.judged.objective
    swing = _compare(solver.problem, low.solves["optimised"], high.solves["optimised"])
    reach = f"{say.spelt_change(low.changes['optimised'].mean, objective)} at {low.value}"
    reach += f", and {say.spelt_change(high.changes['optimised'].mean, objective)} at {high.value}"
    rows = [
        base.row(key=None, value=None, plan="base", **say.difference_figures("change", Difference(0.0, None, None)))
    ]
    rows += [
        own.solves[way].row(
            key=own.key, value=own.value, plan=way, **say.difference_figures("change", own.changes[way])
        )
        for own in outcomes
        for way in _WAYS
    ]
    return Findings(
        title="What the plan's value is sensitive to",
        headlines=[
            Headline("", "Matters most", low.key, f"optimised again, {reach}"),
            Headline(
                "base_objective",
                "Objective of the base case",
                say.spelt_objective(base.judged),
                "",
                base.gravest_caveat,
            ),
        ],
        verdict=swing.verdict,
        conclusion=f"Over the values tried, {low.key} moves the objective most, by {short(abs(swing.mean))}.",
        caveats=gather_caveats([base, *(solved for own in outcomes for solved in own.solves.values())]),
        figures={"base_objective": objective, **say.difference_figures("largest_swing", swing)},
        rows=rows,
        header=("Key", "Value", *_WAYS.values(), "95 % interval", "Gain from planning again"),
        table=[_list_cells(own, objective) for pair in pairs for own in pair],
        charts=[_draw_tornado(solver.problem, pairs, way) for way in _WAYS],
        notes=[_METHOD],
    )


def _compare(problem: Problem, first: Solved, second: Solved) -> Difference:
    return paired_difference(first.judged.contributions, second.judged.contributions, say.judges(problem))


def _vary_key(solver: Solver, base: Solved, variation: Variation, number: int) -> list[Outcome]:
    plan: Plan = base.result.plan
    key, options, cases = variation.key.removeprefix("parameters."), replace(solver.options, start=plan), list[Case]()
    for side, value in zip(("low", "high"), variation.values, strict=True):
        again = Case(
            name=f"key-{number}-{side}",
            label=f"{key} = {value.text}",
            options=options,
            problem=variation.problem(solver.problem.files[0], value),
            parameters={"varied": key, "value": value.text},
            has_report=False,
        )
        cases += [replace(again, name=f"{again.name}-held", label=f"{again.label}, held", maker=_hold_plan), again]
    solved = list(solver.solve(cases))
    both = [dict(zip(_WAYS, solved[at : at + 2], strict=True)) for at in (0, 2)]
    return [
        Outcome(key, value.text, own, {way: _compare(solver.problem, base, each) for way, each in own.items()})
        for value, own in zip(variation.values, both, strict=True)
    ]


def _measure_swing(pair: tuple[Outcome, Outcome], way: str) -> float:
    changes = [0.0, *(own.changes[way].mean for own in pair)]
    return max(changes) - min(changes)


def _list_cells(own: Outcome, objective: float) -> list[str]:
    changes = [
        say.spelt_change(own.changes[way].mean, objective) + ", not feasible" * (not own.solves[way].judged.feasible)
        for way in _WAYS
    ]
    gain = (
        short(own.changes["optimised"].mean - own.changes["held"].mean, sign=True) * own.solves["held"].judged.feasible
    )
    return [own.key, own.value, *changes, say.spelt_interval(own.changes["optimised"]), gain]


def _draw_tornado(problem: Problem, pairs: list[tuple[Outcome, Outcome]], way: str) -> Chart:
    traces = []
    for side, name in enumerate(("The first value", "The second value")):
        own = [pair[side] for pair in pairs]
        texts = [each.value + ", not feasible" * (not each.solves[way].judged.feasible) for each in own]
        changes, keys = [each.changes[way].mean for each in own], [each.key for each in own]
        traces.append(
            bars(changes, keys, name, 1 - side, orientation="h", text=texts, textposition="outside", cliponaxis=False)
        )
    most = 1.3 * max(abs(own.changes[each].mean) for pair in pairs for own in pair for each in _WAYS) or 1.0
    across = {"title": f"Change in objective ({name_money(problem.flowsheet)})", "range": [-most, most]}
    down = {"title": "", "type": "category", "autorange": "reversed", "automargin": True}
    return chart(_WAYS[way], traces, across, down, barmode="overlay", showlegend=True, height=140 + 36 * len(pairs))
