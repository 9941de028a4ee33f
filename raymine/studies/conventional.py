"""The optimised plan beside the conventional one, as Goodfellow and Dimitrakopoulos (2016) compare them."""

from raymine.errors import InputError
from raymine.model.problem import Problem
from raymine.run import Job
from raymine.studies.baselines import FLATTERED, compare_with_baseline
from raymine.studies.findings import PROMISED, Findings
from raymine.studies.orebodies import averaged
from raymine.studies.solves import Case, Solver
from raymine.studies.stochastic import list_unseen_materials
from raymine.studies.usual_practice import USUAL_PHASES, give_phases, plan_as_usual

_METHOD = (
    "The conventional plan takes nested shells with about equal ore as its phases, unless the phases are given. They "
    "are changed only to keep the rules. It mines them bench by bench at the best pace found, under the best of a few "
    "sets of cut-offs that stay the same in every period."
)


def check_conventional(problem: Problem, job: Job) -> None:
    if job.fix_schedule is not None:
        raise InputError(
            "The study `conventional` makes two schedules, so `--fix-schedule` does not apply. Leave it out."
        )
    for mine in problem.mines:
        if mine.cells is None:
            raise InputError(
                f"{problem.files[0]}: a conventional plan is mined bench by bench, but the blocks of {mine.name} have "
                "no positions. Use a problem file, and give the mine `coordinates`, `indices` or `grid`."
            )


def gain_over_convention(solver: Solver) -> Findings:
    problem, options, is_uncertain = solver.problem, solver.options, solver.problem.scenarios.shape[1] > 1
    orebody, how = averaged(problem)
    cases = (
        Case(
            name="conventional",
            label="Conventional plan",
            options=options,
            average=give_phases(orebody),
            maker=plan_as_usual,
        ),
        Case(name="optimised", label="Optimised plan", options=options),
    )
    conventional, optimised = solver.solve(cases)
    notes = [
        _METHOD,
        *[FLATTERED.format("optimised")] * (is_uncertain and problem.held_out is None),
        PROMISED,
        *[how] * is_uncertain,
    ]
    if free := [mine.name for mine in problem.mines if not mine.phases]:
        notes.append(
            f"The conventional plan has up to {USUAL_PHASES} phases in {', '.join(free)}, where the optimised one "
            "needs none. Give the mine `phases` to hold both to the same way of mining."
        )
    notes += list_unseen_materials(problem, orebody)
    names = "The conventional plan", "The optimised plan"
    return compare_with_baseline(problem, "The gain over the conventional plan", conventional, optimised, names, notes)
