"""Enough realisations? The held-out value of plans against the number that they were searched on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raymine.errors import InputError
from raymine.jit import Array
from raymine.model.problem import Problem
from raymine.report.charts import BLUE, GREY, ORANGE, chart, line, points
from raymine.report.paired import paired_difference
from raymine.report.wording import MONEY, counted, short
from raymine.studies import findings as say
from raymine.studies.caveats import gather_caveats, pick_caveat
from raymine.studies.findings import Findings, Headline
from raymine.studies.solves import Case, Solver

REPEATS = 3
_CLOSE = 0.01  # of the objective: a loss that does not matter


def check_counts(problem: Problem, counts: Sequence[int] | None, repeats: int) -> list[int]:
    """Those asked for, or else 1, 2, 4 and so on, and always the most that there are."""
    most = max(mine.searched for mine in problem.mines)
    if problem.held_out is None:
        raise InputError(f"{problem.files[0]}: this study needs held-out realisations. Give the mines a `holdout`.")
    if most < 2:
        raise InputError(f"{problem.files[0]}: only one realisation is searched on. Lower `holdout`, or add more.")
    if repeats < 1:
        raise InputError(f"`--repeats` is {repeats}. Give a whole number, 1 or more.")
    for count in counts or ():
        if not 1 <= count <= most:
            raise InputError(f"`--counts` has {count}. Give numbers from 1 to {most}, as the rest are held out.")
    if counts and set(counts) == {most}:
        raise InputError(f"`--counts` has only {most}, which is all of them. Add a smaller number to compare.")
    return sorted({*(counts or (2**power for power in range((most - 1).bit_length()))), most})


def enough_realisations(solver: Solver, counts: Sequence[int], repeats: int) -> Findings:
    problem, options = solver.problem, solver.options
    cases = [
        Case(
            name=f"realisations-{count}-{repeat + 1}",
            label=f"{counted(count, 'realisation')}, draw {repeat + 1}",
            options=replace(options, seed=options.seed + repeat),
            sample=None if count == counts[-1] else draw(problem, count, repeat, options.seed),
            parameters={"realisations": count, "draw": repeat + 1},
            has_report=False,
        )
        for count in counts
        for repeat in range(repeats)
    ]
    solves = list(solver.solve(cases))
    held = np.array([each.judged.contributions for each in solves]).reshape(len(counts), repeats, -1)
    promised = np.array([each.promised for each in solves]).reshape(len(counts), repeats).mean(axis=1)
    feasible = np.array([each.judged.feasible for each in solves]).reshape(len(counts), repeats)
    draws, means = held.mean(axis=2), held.mean(axis=(1, 2))
    changes = [paired_difference(held[-1].mean(axis=0), own.mean(axis=0), say.judges(problem)) for own in held]
    is_sound = feasible.sum(axis=1) >= feasible[-1].sum()
    is_close = is_sound & (means >= means[-1] - _CLOSE * abs(means[-1]))
    enough = counts[int(np.flatnonzero(~is_close).max(initial=-1)) + 1]
    last = changes[-2]
    is_equal = is_sound & np.array([change.mean >= 0 or change.verdict == "noise" for change in changes])
    cheapest = counts[int(np.flatnonzero(~is_equal).max(initial=-1)) + 1]
    decisive = max(counts.index(enough) - 1, 0)  # the largest count that falls short, or else the smallest
    conclusion = (
        f"With {counted(counts[decisive], 'realisation')} in place of {counts[-1]}, the held-out objective changes by "
        f"{say.spelt_change(changes[decisive].mean, means[-1])}: {say.spelt_verdict(changes[decisive])}."
    ) + " More of those plans break hard limits." * (not is_sound[decisive])
    axis = {"title": "Realisations searched", "tickvals": counts}
    traces = [
        line(counts, means, "Held out", BLUE, markers=True),
        points(np.repeat(counts, repeats), draws.ravel(), "Held out, each draw", GREY, size=6),
        line(counts, promised, "Promised by the search", ORANGE, markers=True, dash="dash"),
    ]
    detail = f"to come within 1 % of the held-out objective with {counts[-1]}"
    if enough == counts[-1]:
        detail = "fewer lose over 1 %, or break more hard limits"
    return Findings(
        title="Enough realisations?",
        headlines=[
            Headline(
                "enough",
                "Realisations needed",
                f"{enough} or more" if enough == counts[-1] else str(enough),
                detail + ", though what fewer lose may be noise" * (cheapest < enough),
                pick_caveat(solves),
            ),
            Headline(
                "cheapest",
                f"Fewest within noise of all {counts[-1]}",
                str(cheapest),
                "one scenario gives no interval" if last.low is None else "from here on, no count is clearly worse",
            ),
            Headline(
                "last_step",
                f"With {counts[-2]} in place of {counts[-1]}",
                say.spelt_change(last.mean, means[-1]),
                say.spelt_verdict(last),
            ),
        ],
        verdict=changes[decisive].verdict,
        conclusion=conclusion,
        caveats=gather_caveats(solves),
        figures={"enough": enough, "cheapest": cheapest, **say.difference_figures("last_step", last)},
        rows=[each.row(**case.parameters) for each, case in zip(solves, cases, strict=True)],
        header=("Realisations", "Promised", "Held out", "Over draws", "Against all", "95 % interval", "Feasible"),
        table=[
            (
                str(count),
                short(promised[at]),
                short(means[at]),
                f"{short(draws[at].min())} to {short(draws[at].max())}",
                say.spelt_change(changes[at].mean, means[-1]) if count < counts[-1] else "",
                say.spelt_interval(changes[at]) if count < counts[-1] else "",
                f"{feasible[at].sum()} of {repeats}",
            )
            for at, count in enumerate(counts)
        ],
        charts=[chart("Value by realisations", traces, axis, f"Objective ({MONEY})", wide=True)],
        notes=[
            say.PROMISED,
            "The intervals cover the luck of the held-out realisations. The range over draws shows that of the "
            "searched ones, and of the search.",
        ],
    )


def draw(problem: Problem, count: int, repeat: int, seed: int) -> Array:
    """The scenarios of `count` realisations of each mine.

    A repeat's larger draws hold its smaller ones, and two repeats begin as far apart as they can.
    """
    is_drawn, rng = np.ones(problem.scenarios.shape[1], bool), np.random.default_rng(seed)
    for mine, realisation in zip(problem.mines, problem.scenarios, strict=False):
        if problem.paired:
            rng = np.random.default_rng(seed)  # all mines draw alike
        first = int(repeat * 0.618 % 1 * mine.searched)
        is_drawn &= np.isin(realisation, np.roll(rng.permutation(mine.searched), -first)[:count])
    return problem.scenarios[:, is_drawn]
