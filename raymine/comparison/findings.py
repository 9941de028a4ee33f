"""What a comparison says in words and tables, for the terminal and the page alike."""

from collections.abc import Iterator, Sequence

from raymine.comparison.caveats import label_deviation, list_ratio_misses, list_run_caveats
from raymine.comparison.differences import input_differences, share_scenarios
from raymine.comparison.runs import Run
from raymine.model.risk import Risk
from raymine.report.page import Figure, Notes, Table, Text
from raymine.report.paired import CONFIDENCE, Difference, paired_difference
from raymine.report.ranking import explain_ranking, rank_plans
from raymine.report.wording import counted, percent, short

_MEASURES = {"objective": "Objective", "npv": "NPV"}
_FIGURES = {
    "objective": "Objective",
    **{f"npv.{name.lower()}": f"NPV {name}" for name in ("mean", "P10", "P50", "P90")},
    "penalty": "Penalties",
}
_MOST_DIFFERENCES = 20


def findings(runs: Sequence[Run]) -> list[Table | Notes]:
    first, *others = runs
    found: list[Table | Notes] = [_side_by_side(runs)]
    if verdict := _give_verdict(runs):
        found.append(Notes("The verdict", [verdict]))
    if cautions := list(_cautions(runs)):
        found.append(Notes("Take care", cautions, is_warning=True))
    if rows := [row for other in others for row in _paired_rows(first, other)]:
        header = ["Run", "Scenarios", "Figure", "Reading", "Difference", "In %", f"{percent(CONFIDENCE)} interval"]
        note = "The interval covers the luck of the realisations and price paths, not that of the search."
        if any(row[1] == "held out" for row in rows):
            note += " Trust the held-out rows: a plan has an edge on the scenarios it was made for."
        found.append(Table(f"Paired differences from {first.name}", [*header, "Higher in"], rows, note, words=4))
    if notes := [note for other in others for note in _input_notes(first, other)]:
        found.append(Notes("Inputs", notes))
    if misses := [miss for run in runs for miss in list_ratio_misses(run)]:
        found.append(Notes("Grades and ratios that are missed", misses))
    return found


def _give_verdict(runs: Sequence[Run]) -> str:
    """On the held-out scenarios if all the runs share them, or else on the searched ones."""
    first, *others = runs
    shared = [own for own in (True, False) if others and all(share_scenarios(first, other, own) for other in others)]
    if not shared:
        return "There is none, since the runs are not known to share their scenarios." * bool(others)
    if len({str([run.inputs.values.get(f"risk.{key}") for key in Risk._fields]) for run in runs if run.inputs}) > 1:
        return "There is none, since the runs differ in `risk`, and so in what their objectives mean."
    is_held = shared[0]
    values, terms = [run.values[is_held] for run in runs], [run.find_contributions(is_held) for run in runs]
    ranking = rank_plans(
        [value.objective for value in values],
        [value.feasible and run.summary.feasible for run, value in zip(runs, values, strict=True)],
        lambda one, other: paired_difference(terms[other], terms[one], runs[0].outcomes[is_held].scenarios),
    )
    basis = counted(values[0].scenarios, "held-out scenario" if is_held else "searched scenario")
    verdict = explain_ranking(ranking, [run.name for run in runs])
    caveat = f" Take care with the figures of {runs[ranking.best].name}." * any(list_run_caveats(runs[ranking.best]))
    return f"On {basis}: {verdict}{caveat}"


def _side_by_side(runs: Sequence[Run]) -> Table:
    """A row for each figure that any run has. Deviations that are 0 in all are left out."""
    columns = [dict(_cells(run)) for run in runs]
    labels = dict.fromkeys(label for column in columns for label in column)
    rows = [[label, *(column.get(label, "") for column in columns)] for label in labels]
    deviations = [row for is_held in (False, True) for row in _deviation_rows(runs, is_held)]
    note = "Figures are of the searched scenarios, unless marked as held out." * any(
        run.summary.holdout for run in runs
    )
    if deviations:
        note += " Under and over are means, added up over the periods."
        if any(not run.inputs or " / " in "".join(run.inputs.units.values()) for run in runs):
            note += " Those of a grade are amounts, such as tonnes of the element, and not grades."
    header = ["", *(run.name for run in runs)]
    return Table("Side by side", header, [row for row in rows + deviations if any(row[1:])], note.strip())


def _deviation_rows(runs: Sequence[Run], is_held: bool) -> Iterator[list[Text]]:
    tables = [run.values[is_held].deviations if is_held in run.values else {} for run in runs]
    missed = {
        (name, side): run
        for run, table in zip(runs, tables, strict=True)
        for name, sides in table.items()
        for side, size in sides.items()
        if size
    }
    for (name, side), owner in missed.items():
        sizes = [table.get(name, {}).get(side) for table in tables]
        key = f"{'holdout.' * is_held}deviations.{name}.{side}"
        cells = ("" if size is None else _figure(run, key, size) for run, size in zip(runs, sizes, strict=True))
        yield ["Held out: " * is_held + label_deviation(owner, name, side), *cells]


def _figure(run: Run, key: str, value: float) -> Figure:
    return Figure(short(value), f"{run.name}.{key}", value)


def _cells(run: Run) -> Iterator[tuple[str, Text]]:
    summary = run.summary
    for start, prefix, value in (("", "", summary), ("Held out: ", "holdout.", summary.holdout)):
        figures = [value.objective, *value.npv, value.penalty] if value else []
        for at, (key, label) in enumerate(_FIGURES.items()):
            yield start + label, _figure(run, prefix + key, figures[at]) if value else ""
        yield f"{start}Feasible", ("yes" if value.feasible else "no") if value else ""
        yield f"{start}Scenarios", f"{value.scenarios:,}" if value else ""
    yield "Gap", "" if summary.gap is None else percent(summary.gap, 2)
    yield "Method", summary.method
    yield "Seed", "" if summary.seed is None else str(summary.seed)
    yield "Seconds", f"{summary.seconds:,.1f}"


def _paired_rows(first: Run, other: Run) -> Iterator[list[Text]]:
    for is_held in (own for own in (True, False) if share_scenarios(first, other, own)):
        ours, theirs = first.outcomes[is_held], other.outcomes[is_held]
        for measure, label in _MEASURES.items():
            before, after = ours.npv, theirs.npv
            if measure == "objective":
                before, after = first.find_contributions(is_held), other.find_contributions(is_held)
            change = paired_difference(before, after, ours.scenarios)
            key = f"{other.name}.{'holdout.' * is_held}{measure}"
            mean = Figure(short(change.mean, sign=True), f"{key}.difference", change.mean)
            share = percent(change.mean / abs(before.mean()), 2, sign=True) if before.mean() else ""
            interval: Text = ""
            if change.low is not None and change.high is not None:
                low = Figure(short(change.low, sign=True), f"{key}.low", change.low)
                interval = [low, " to ", Figure(short(change.high, sign=True), f"{key}.high", change.high)]
            higher = f"{(after - before > 1e-12 * abs(before)).sum():,} of {len(before):,}"
            yield [
                other.name,
                "held out" if is_held else "searched",
                label,
                _reading(change),
                mean,
                share,
                interval,
                higher,
            ]


def _reading(change: Difference) -> str:
    if not any(change):
        return "the same"
    if change.low is not None and not change.is_clear:
        return "within noise"
    return ("higher" if change.mean > 0 else "lower") + " in the one scenario" * (change.low is None)


def _input_notes(first: Run, other: Run) -> Iterator[str]:
    if not (first.inputs and other.inputs):
        return
    differences = list(input_differences(first, other))
    if not differences:
        yield f"{other.name} has the same inputs as {first.name}."
        return
    yield from (f"In {other.name}, {difference}." for difference in differences[:_MOST_DIFFERENCES])
    if (more := len(differences) - _MOST_DIFFERENCES) > 0:
        yield f"In {other.name}, {more} more values differ. Each run's inputs.json has them all."
    if any(share_scenarios(first, other, is_held) for is_held in (False, True)):
        yield f"So the difference of {other.name} from {first.name} comes from its inputs as well as from its plan."
    elif first.outcomes and other.outcomes:
        yield f"{other.name} has other scenarios than {first.name}, so there is no paired difference."


def _cautions(runs: Sequence[Run]) -> Iterator[str]:
    for run in runs:
        if not run.summary.feasible:
            yield f"{run.name} breaks a slope or a hard limit, so its value cannot be had."
        yield from list_run_caveats(run)
        if run.summary.interrupted:
            yield f"{run.name} was interrupted."
        if not (run.inputs and run.outcomes):
            yield (
                f"{run.name} lacks inputs.json or scenarios.csv, so it has no paired difference. "
                "Write it again with raymine evaluate."
            )
