"""Runs parts of the search on a toy problem, which compiles the kernels that are the same for all problems.

Run as a program with a folder and some names of `PARTS`, it compiles those that no other process has claimed there.
"""

import gc
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from raymine.errors import Place
from raymine.methods.method import Method
from raymine.model.business import TOP
from raymine.model.expressions import parse
from raymine.model.flowsheet import Flowsheet, Limit, Location, Material, Node, Target
from raymine.model.plan import Plan, empty_plan
from raymine.model.problem import Cells, Mine, Phases, Problem
from raymine.model.progress import Monitor
from raymine.pit.arcs import from_lists, latest_above, top_down
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import AnnealingRun
from raymine.search.annealing.walls import compile_walls
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext, make_context
from raymine.search.local.cuts import compile_cuts
from raymine.search.local.fronts.fitting import fit_to_phases
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.problem import RelaxedProblem
from raymine.search.starts.regret import compile_moves
from raymine.search.starts.rounding import round_relaxation
from raymine.search.starts.start import start_from_relaxation
from raymine.valuation.floors import make_floors
from raymine.valuation.room import open_room


class Part(NamedTuple):
    """Kernels that one process compiles together."""

    compile: Callable[[], None]
    module: str  # they are taken to be in the cache if this one's are


def list_parts(problem: Problem) -> list[str]:
    """The names in `PARTS` that a problem needs."""
    wanted = {
        "relaxation": True,
        "centres": any(material.clusters for material in problem.flowsheet.materials),
        "mineability": any(mine.cells for mine in problem.mines),
        "room": problem.needs_room or problem.has_designed_phases,
    }
    return [name for name, is_wanted in wanted.items() if is_wanted]


def compile_free_parts(claims: Path, names: Iterable[str]) -> None:
    """Compile each of these `PARTS` that has no file in the folder `claims` yet, and first put one there."""
    for name in names:
        with suppress(FileExistsError):
            (claims / name).touch(exist_ok=False)
            PARTS[name].compile()


@cache
def search_toy_problem(start: str, methods: tuple[Method, ...]) -> None:
    """Make that kind of `start` on the toy, and run each method from it."""
    problem, rng = make_toy_problem(), np.random.default_rng(0)
    context, empty = make_context(problem, {}, rng), empty_plan(problem, {})
    context, state, *_ = start_from_relaxation(context, empty, None, Budget(Monitor()), rng, start, False)
    for method in methods:
        method.warm_up(context, state)


@cache
def search_toy_phases(are_designed: bool) -> None:
    """Put the toy in a phase. Designing one anneals its shape, with the Metropolis loop for a `mining_width`."""
    problem = _make_wide_toy()
    phased = replace(problem, mines=(replace(problem.mines[0], phases=Phases(1, np.ones(3, np.int16), None, None)),))
    fit_to_phases(make_context(phased, {}, np.random.default_rng(0)).space.ground, empty_plan(phased, {}))
    if are_designed:
        compile_metropolis_loop(make_context(problem, {}, np.random.default_rng(0)), empty_plan(problem, {}))


def compile_metropolis_loop(context: SearchContext, empty: Plan) -> None:
    """The form of the loop that this problem needs."""
    idle = context.allow_blocks(np.zeros(len(empty.period), bool), empty.period)
    AnnealingRun(idle, empty, None, Cooling(), np.random.default_rng(0)).cool(Budget(Monitor(), work=1), until=0.0)


@cache
def _solve_toy_relaxation() -> None:
    problem = make_toy_problem()
    relaxed, budget = RelaxedProblem(problem, {}), Budget(Monitor(), work=2)
    relaxed.is_curved = True
    relaxation = Relaxation(relaxed)
    relaxation.solve(budget, 0.0)
    relaxation.prove_bound(budget)
    round_relaxation(relaxation, empty_plan(problem, {}), np.random.default_rng(0))
    latest_above(problem.arcs, top_down(problem.arcs, np.arange(3)), problem.earliest)


@cache
def _measure_wide_toy() -> None:
    problem = _make_wide_toy()
    open_room(make_floors(problem), empty_plan(problem, {}).period)


@cache
def _cut_wide_toy() -> None:
    """The kernels for a `mining_width` that lie outside the Metropolis loop."""
    problem = _make_wide_toy()
    context, empty = make_context(problem, {}, np.random.default_rng(0)), empty_plan(problem, {})
    idle = context.allow_blocks(np.zeros(3, bool), empty.period)
    compile_cuts(idle, empty)
    compile_walls(idle, empty)


PARTS = {
    "relaxation": Part(_solve_toy_relaxation, "raymine.search.relaxation.foresight"),
    "centres": Part(compile_moves, "raymine.search.starts.regret"),
    "mineability": Part(_measure_wide_toy, "raymine.valuation.room"),
    "room": Part(_cut_wide_toy, "raymine.search.local.expansion"),
}


def _make_wide_toy() -> Problem:
    problem = make_toy_problem()
    mine = replace(problem.mines[0], cells=Cells((3, 1, 1), (1.0, 1.0, 1.0), np.arange(3)), mining_width=2.0)
    return replace(problem, mines=(mine,))


def make_toy_problem() -> Problem:
    """Three blocks in a column, of which at most two can be mined in a period."""
    place, discount = Place(""), np.array([1.0, 0.9])
    rate = Target("rate", parse("tonnes", place), (Limit("over", np.full(2, 2.0), None),))
    cash = {"mill": parse("value", place), "dump": parse("-tonnes", place)}
    flowsheet = Flowsheet(
        attributes=("tonnes", "value"),
        discount=discount,
        risk_discount=discount,
        parameters={},
        mines={"pit": Location(name="pit", place=place, targets=(rate,))},
        materials=(Material("pit", "rock", tuple(cash), by_block=True),),
        nodes={name: Node(name=name, place=place, cash=cash[name], receives=np.ones(2, bool)) for name in cash},
        top=Location(name=TOP, place=place),
    )
    return Problem(
        name="",
        flowsheet=flowsheet,
        mines=(Mine(name="pit", blocks=slice(0, 3), row=np.arange(3)),),
        arcs=from_lists(np.array([1, 1, 0]), np.array([1, 2])),
        amounts=np.array([[[1.0, 9.0]], [[1.0, -2.0]], [[1.0, -2.0]]]),
        material=np.zeros((3, 1), np.int16),
        features={},
        earliest=np.zeros(3, np.int16),
        scenarios=np.zeros((1, 1), np.int32),
    )


if __name__ == "__main__":
    gc.set_threshold(200_000)
    compile_free_parts(Path(sys.argv[1]), sys.argv[2:])
