"""What the commands print. It is plain text, so that names from users' files stay as they are."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from raymine.model.pit_table import PitTable
from raymine.model.result import Figures, Result
from raymine.report.decisions import describe_strategy
from raymine.report.wording import spell_rates, spell_years

_MOST_VIOLATIONS = 12


def amount(value: float) -> str:
    return f"{value + 0.0:,.0f}" if abs(value) >= 1000 else f"{value + 0.0:.4g}"


def show_pairs(rows: Iterable[Sequence[str]], indent: str = "") -> None:
    rows = list(rows)
    width = max((len(row[0]) for row in rows), default=0)
    for label, text in rows:
        print(f"{indent}{label:{width}}  {text}")


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]], words: int = 1) -> None:
    """Columns after the first `words` hold numbers, and are set to the right."""
    lines = [[cell.replace("\N{NO-BREAK SPACE}", " ") for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (cell.ljust(widths[at]) if at < words else cell.rjust(widths[at]) for at, cell in enumerate(line))
        print("  ".join(cells).rstrip())


def warn(lines: Iterable[str]) -> None:
    sys.stdout.flush()
    for line in lines:
        print(line, file=sys.stderr)


def show_notes(notes: Iterable[str], warnings: Sequence[str]) -> None:
    """Those that are warnings go to standard error, as from `check`."""
    for note in notes:
        if note not in warnings:
            print(note)
    warn(f"Warning: {warning}" for warning in warnings)


def _npv(figures: Figures) -> str:
    mean, p10, p50, p90 = map(amount, figures.npv)
    if figures.scenarios == 1:
        return mean
    return f"{mean} on average over {figures.scenarios:,} scenarios (P10 {p10}, P50 {p50}, P90 {p90})"


def _describe_misses(result: Result) -> Iterator[str]:
    """A ratio's deviation counts its numerator, so it is divided by the feed that misses."""
    ratios = result.detail.ratio_misses if result.detail else {}
    for name, sides in result.deviations.items():
        for side, size in sides.items():
            deviation, feed, _ = ratios[name, side].sum(axis=0) if (name, side) in ratios else (0, 0, 0)
            if size and feed:
                yield f"{name} {side} by {amount(deviation / feed)} as a ratio, on average where it is missed"
            elif size:
                yield f"{name} {side} by {amount(size)}"


def show_result(result: Result, out: Path) -> None:
    mined = result.plan.period[result.plan.period < len(result.plan.policy)]
    rows = [("Objective", amount(result.objective)), ("NPV", _npv(result))]
    if result.payback:
        for label, texts in (("IRR", spell_rates(result.irr)), ("Payback", spell_years(result.payback))):
            spread = f" (P10 {texts[0]}, P90 {texts[2]})" * (texts[0] != texts[2])
            rows.append((label, (texts[1] + spread).replace("\xa0", " ")))
    if result.penalty:
        rows.append(("Penalties", amount(result.penalty)))
    if result.risk and result.cvar is not None:
        held_cvar = f" ({amount(own)} held out)" if result.holdout and (own := result.holdout.cvar) is not None else ""
        rows.append(("CVaR", f"{amount(result.cvar)} in the worst {100 * result.risk.tail:g} %{held_cvar}"))
    if result.bound is not None:
        rows.append(("Bound", f"{amount(result.bound)}, a gap of {result.gap:.3%}"))
    if held := result.holdout:
        rows.append(("Held out", f"objective {amount(held.objective)}{'' if held.feasible else ', not feasible'}"))
        rows.append(("", f"NPV {_npv(held)}"))
    rows.append(("Mined", f"{len(mined):,} blocks, up to period {mined.max() + 1}" if len(mined) else "nothing"))
    if result.detail and result.detail.decided:
        rows += [("" if at else "Decisions", each) for at, each in enumerate(describe_strategy(result.detail.decided))]
    rows += [("" if at else "Deviations", miss) for at, miss in enumerate(_describe_misses(result))]
    show_pairs([*rows, ("Written to", str(out))])
    show_notes(result.notes, result.warnings)
    if result.interrupted:
        warn(["Interrupted: this is the best plan so far."])
    if not result.feasible:
        more = len(result.violations) - _MOST_VIOLATIONS
        rest = [f"{more} more are listed in summary.json."] if more > 0 else []
        warn(["The plan is not feasible.", *result.violations[:_MOST_VIOLATIONS], *rest])


def show_pit(result: Result, table: PitTable, out: Path) -> None:
    print(f"Ultimate pit: {np.count_nonzero(result.plan.period == 0):,} blocks, worth {amount(result.objective)}")
    factors, counts, values = (table.columns[name] for name in ("factor", "blocks", "value"))
    grows = np.diff(counts, prepend=0) > 0
    shells = list(zip(factors[grows], counts[grows].astype(int), values[grows], strict=True))
    if shells:
        print(f"{'factor':>8}{'blocks':>12}{'value':>20}")
    for factor, blocks, value in shells:
        print(f"{np.format_float_positional(factor, min_digits=2):>8}{blocks:12,}{amount(value):>20}")
    print(table.meaning)
    print(f"Written to {out}. The pit-by-pit table is in pits.csv and pits.html.")
    show_notes(result.notes, result.warnings)
