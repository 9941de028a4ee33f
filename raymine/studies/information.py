"""The value of perfect information: each scenario solved on its own, beside one plan for them all.

This is the wait-and-see solution of Goodfellow and Dimitrakopoulos (2013), with each scenario's own clusters.
"""

import numpy as np

from raymine.jit import Array
from raymine.model.problem import Problem
from raymine.model.scenarios import balanced_subset
from raymine.report.charts import BLUE, GREY, ORANGE, chart, points
from raymine.report.paired import paired_difference
from raymine.report.wording import MONEY, counted, short
from raymine.studies import findings as say
from raymine.studies.caveats import gather_caveats, pick_caveat
from raymine.studies.findings import VALUE, Findings, Headline
from raymine.studies.solves import Case, Solver

_EXACT = 1e-6  # the largest gap of an exact solve
_INEXACT = (
    "This is an estimate, since the solves are not proven optimal. A weak stochastic plan raises it, and weak plans "
    "for single scenarios lower it."
)
_CONCLUSIONS = {
    "real": "Knowing the scenario makes a real difference.",
    "noise": "What knowing the scenario adds is within noise: it varies too much between these few scenarios.",
    "untested": "One scenario cannot tell what knowing it adds from noise.",
}


def information_value(solver: Solver) -> Findings:
    problem, options, judges = solver.problem, solver.options, say.judges(solver.problem)
    numbers = choose_scenarios(problem, options.seed)
    cases = [Case(name="stochastic", label="Stochastic plan", options=options)]
    for number in numbers:
        name, label = f"scenario-{number + 1}", _label(problem, judges[:, number])
        known, given = judges[:, [number]], {"scenario": number + 1}
        cases.append(Case(name=name, label=label, options=options, known=known, parameters=given, has_report=False))
    solves = stochastic, *alone = list(solver.solve(cases))

    shared = stochastic.judged.outcomes[numbers, VALUE]
    found = np.array([each.result.objective for each in alone])
    is_feasible = np.array([each.result.feasible for each in alone])
    is_beaten = (~is_feasible | (found < shared)) & stochastic.judged.feasible
    informed = np.where(is_beaten, shared, found)  # whoever knows the scenario may still follow the stochastic plan
    bounds = np.maximum(np.array([each.result.bound for each in alone], float), informed)
    value, base = paired_difference(shared, informed, judges[:, numbers]), float(shared.mean())
    ceiling = float(bounds.mean()) - base if np.isfinite(bounds).all() else None
    is_whole = len(numbers) == judges.shape[1]
    is_proven = all(each.gap is not None and each.gap <= _EXACT for each in solves)
    is_exact = is_whole and is_proven and stochastic.judged.feasible

    label = "Value of perfect information" + ("" if is_exact else ", an estimate")
    headlines = [
        Headline("value", label, say.spelt_change(value.mean, base), say.spelt_verdict(value), pick_caveat(solves)),
        Headline("informed", "Objective, knowing the scenario", short(informed.mean())),
        Headline("stochastic", "Objective of the stochastic plan", short(base), "", stochastic.gravest_caveat),
    ]
    if ceiling is not None and not is_exact:
        headlines.append(Headline("ceiling", "At most", say.spelt_change(ceiling, base), "from each scenario's bound"))
    notes = [_INEXACT] * (not is_proven)
    if not is_whole:
        notes.append(f"It is estimated from a balanced choice of {len(numbers)} of the {say.basis(problem)}.")
    if beaten := int(np.count_nonzero(informed > found + _EXACT * np.abs(found))):
        notes.append(f"In {counted(beaten, 'scenario')} the stochastic plan did better, and counts instead.")
    if problem.flowsheet.uncertain:
        notes.append("Knowing a scenario includes knowing the paths of the uncertain parameters.")
    if problem.flowsheet.aversion:
        notes.append("These are mean values. So the gain includes what the stochastic plan gives up under `risk`.")
    order = np.argsort(shared, kind="stable")
    series = (("Stochastic plan", shared, BLUE, "circle"), ("Knowing the scenario", informed, ORANGE, "diamond"))
    traces = [
        points(np.arange(1, len(order) + 1), values[order], name, shade, size=9, symbol=symbol)
        for name, values, shade, symbol in (*series, *[("Bound", bounds, GREY, "x")] * (ceiling is not None))
    ]
    return Findings(
        title="The value of perfect information",
        headlines=headlines,
        verdict=value.verdict,
        conclusion=_CONCLUSIONS[value.verdict] if any(value) else "Knowing the scenario added nothing to any plan.",
        caveats=gather_caveats(solves),
        figures={
            **say.difference_figures("value", value),
            "value_share": say.share(value.mean, base),
            "ceiling": ceiling,
            "informed": float(informed.mean()),
            "stochastic": base,
            "exact": is_exact,
        },
        rows=[each.row(stochastic_objective=float(own)) for each, own in zip(solves, (base, *shared), strict=True)],
        header=("Scenario", "Stochastic plan", "Its own plan", "Value of knowing it", "Gap"),
        table=[
            (each.label, short(own), say.spelt_objective(each.result), short(best - own), say.spelt_gap(each.gap))
            for each, own, best in zip(alone, shared, informed, strict=True)
        ],
        charts=[chart("Each scenario's objective", traces, "Scenario, by rank", f"Objective ({MONEY})", wide=True)],
        notes=notes,
    )


def choose_scenarios(problem: Problem, seed: int) -> Array:
    """All the judging scenarios, or a few dozen of them where combinations are many."""
    judges = say.judges(problem)
    return balanced_subset(judges - judges.min(axis=1, keepdims=True), problem.paired, np.random.default_rng(seed))


def _label(problem: Problem, scenario: Array) -> str:
    sources = [*problem.flowsheet.mines, *problem.flowsheet.uncertain]
    return ", ".join(f"{name} {number + 1}" for name, number in zip(sources, scenario, strict=True))
