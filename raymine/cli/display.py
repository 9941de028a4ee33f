"""What the commands print. It is plain text, so that names from users' files stay as they are."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from raymine.model.flowsheet import Material, Node, Target
from raymine.model.problem import Mine, Problem
from raymine.model.result import Figures, Result
from raymine.search.review import Review

_MOST_VIOLATIONS = 12


def _amount(value: float) -> str:
    return f"{value + 0.0:,.0f}" if abs(value) >= 1000 else f"{value + 0.0:.4g}"


def _table(rows: Iterable[Sequence[str]], indent: str = "") -> None:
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


def _warn(lines: Iterable[str]) -> None:
    sys.stdout.flush()
    for line in lines:
        print(line, file=sys.stderr)


def _npv(figures: Figures) -> str:
    mean, p10, p50, p90 = map(_amount, figures.npv)
    if figures.scenarios == 1:
        return mean
    return f"{mean} on average over {figures.scenarios:,} scenarios (P10 {p10}, P50 {p50}, P90 {p90})"


def show_result(result: Result, out: Path) -> None:
    mined = result.plan.period[result.plan.period < len(result.plan.policy)]
    rows = [("Objective", _amount(result.objective)), ("NPV", _npv(result))]
    if result.penalty:
        rows.append(("Penalties", _amount(result.penalty)))
    if result.bound is not None:
        rows.append(("Bound", f"{_amount(result.bound)}, a gap of {result.gap:.3%}"))
    if held := result.holdout:
        rows.append(("Held out", f"objective {_amount(held.objective)}{'' if held.feasible else ', not feasible'}"))
        rows.append(("", f"NPV {_npv(held)}"))
    rows.append(("Mined", f"{len(mined):,} blocks, up to period {mined.max() + 1}" if len(mined) else "nothing"))
    missed = [(name, side, size) for name, sides in result.deviations.items() for side, size in sides.items() if size]
    rows += [
        ("" if at else "Deviations", f"{name} {side} by {_amount(size)}")
        for at, (name, side, size) in enumerate(missed)
    ]
    _table([*rows, ("Written to", str(out))])
    print(*result.notes, sep="\n", end="\n" if result.notes else "")
    if result.interrupted:
        _warn(["Interrupted: this is the best plan so far."])
    if not result.feasible:
        more = len(result.violations) - _MOST_VIOLATIONS
        rest = [f"{more} more are listed in summary.json."] if more > 0 else []
        _warn(["The plan is not feasible.", *result.violations[:_MOST_VIOLATIONS], *rest])


def show_pit(result: Result, shells: list[tuple[float, int, float]], out: Path) -> None:
    print(f"Ultimate pit: {np.count_nonzero(result.plan.period == 0):,} blocks, worth {_amount(result.objective)}")
    if shells:
        print(f"{'factor':>8}{'blocks':>12}{'value':>20}")
    for factor, blocks, value in shells:
        print(f"{factor:8.2f}{blocks:12,}{_amount(value):>20}")
    print(*result.notes, f"Written to {out}", sep="\n")


def show_problem(problem: Problem, review: Review) -> None:
    sheet, held = problem.sheet, problem.held_out
    judged = "" if held is None else f" and {held.shape[1]:,} held out"
    print(f"{problem.name}: {sheet.periods} periods, {problem.scenarios.shape[1]:,} scenarios{judged}")
    for mine in problem.mines:
        _show_mine(problem, mine)
    if sheet.nodes:
        print("\nNodes")
        _table([(name, _node(node)) for name, node in sheet.nodes.items()], "  ")
    if sheet.targets:
        print("\nTargets")
        _table([(name, _target(target)) for name, target in sheet.targets.items()], "  ")
    _warn(f"Warning: {warning}" for warning in review.warnings)
    _warn(review.conflicts)


def _show_mine(problem: Problem, mine: Mine) -> None:
    sheet, grid = problem.sheet, ""
    if mine.cells:
        grid = " of {:g} x {:g} x {:g} on a grid of {} x {} x {}".format(*mine.cells.size, *mine.cells.shape[::-1])
    held = f" ({mine.held_out} held out)" if mine.held_out else ""
    print(f"\nMine {mine.name}: {len(mine.row):,} blocks{grid}, {mine.realisations} realisations{held}")
    amounts = problem.amounts[mine.blocks, : mine.searched]
    material = problem.material[mine.blocks, : mine.searched]
    totals = amounts.sum(axis=(0, 1)) / mine.searched
    rows = [(name, f"{_amount(amount)} in all") for name, amount in zip(sheet.attributes, totals, strict=True)]
    for number, kind in enumerate(sheet.materials):
        if kind.mine == mine.name and kind.to:
            rows.append((kind.name, f"{_amount(np.sum(material == number) / mine.searched)} blocks, {_rule(kind)}"))
    _table(rows, "  ")


def _rule(material: Material) -> str:
    how = f" by {material.clusters} clusters of {', '.join(material.by)}" if material.clusters else ""
    return f"to {', '.join(material.to)}{' by block' if material.by_block else how}"


def _node(node: Node) -> str:
    parts = [f"{stream.output or 'reclaimed'} to {', '.join(stream.to)}" for stream in node.streams]
    if node.pile:
        parts.insert(0, "first-in-first-out stockpile" if node.pile.fifo else "blended stockpile")
    if node.overflow:
        parts.append(f"overflow to {node.overflow}")
    if not node.receives.all():
        parts.append(f"open in {node.receives.sum()} periods")
    return "; ".join(parts) or "keeps what it gets"


def _target(target: Target) -> str:
    def span(values: np.ndarray) -> str:
        return " to ".join(dict.fromkeys(map(_amount, (values.min(), values.max()))))

    return "; ".join(
        f"at {'least' if limit.side == 'under' else 'most'} {span(limit.bound)}, "
        + ("hard" if limit.penalty is None else f"penalty {span(limit.penalty)}")
        for limit in target.limits
    )
