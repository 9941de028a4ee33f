"""The warnings that go with a result: the problem's own, pit walls at a model's edge, and mines that bans keep shut."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from raymine.analysis.diagnostics import list_warnings
from raymine.jit import Array
from raymine.model.problem import Problem
from raymine.model.result import Result
from raymine.valuation.ground import find_walls

_WALL_REMEDY = "The rock beyond is not paid for. Extend the model, or give the mine `edges: closed`."


def add_warnings(problem: Problem, result: Result) -> Result:
    """The result with its warnings. They join its notes too, which reach `summary.json`, the report and the service."""
    period = result.plan.period
    found = (*list_warnings(problem), *_warn_of_walls(problem, period), *_warn_of_bans(problem, period))
    return replace(result, notes=(*result.notes, *found), warnings=found)


def gather_warnings(problem: Problem, by_run: Mapping[str, tuple[str, ...]]) -> list[str]:
    """A study's warnings, each once, from those of its runs by name. Pit walls are described for one run only."""
    own = [line for lines in by_run.values() for line in lines if not line.endswith(_WALL_REMEDY)]
    walls = {run: [line for line in lines if line.endswith(_WALL_REMEDY)] for run, lines in sorted(by_run.items())}
    runs = [run for run, lines in walls.items() if lines]
    first = [
        f"Walls are left in {len(runs)} of {len(walls)} runs, as in {run}. {line}"
        for run in runs[:1]
        for line in walls[run]
    ]
    return list(dict.fromkeys([*list_warnings(problem), *own, *first]))


def _warn_of_walls(problem: Problem, period: Array) -> Iterator[str]:
    for mine, walls in find_walls(problem, period).items():
        if any(ban.key.startswith("edges") for ban in problem.mine(mine).bans):
            continue  # with closed edges, such a wall is reported as a violation
        sides = ", ".join(
            f"{side} {height:,.6g} high ({blocks:,} block{'s' * (blocks > 1)})" for side, height, blocks in walls
        )
        yield (
            f"The cones of blocks mined in {mine} leave the model's sides below the ground, so the pit ends in "
            f"vertical walls: {sides}. {_WALL_REMEDY}"
        )


def _warn_of_bans(problem: Problem, period: Array) -> Iterator[str]:
    """Name the bans of each mine in which nothing is mined, since the user might otherwise blame the prices."""
    for mine in problem.mines:
        for ban in mine.bans if (period[mine.blocks] == problem.periods).all() else ():
            if count := int(ban.blocks.sum()):
                yield f"Nothing is mined in {mine.name}, where `{ban.key}` bans {count:,} of {len(mine.row):,} blocks."
