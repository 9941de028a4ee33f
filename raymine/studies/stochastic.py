"""The value of the stochastic solution, as Goodfellow and Dimitrakopoulos (2016) measure it."""

from raymine.model.problem import Problem
from raymine.studies.baselines import FLATTERED, compare_with_baseline
from raymine.studies.findings import PROMISED, Findings
from raymine.studies.orebodies import averaged
from raymine.studies.solves import Case, Solver


def stochastic_value(solver: Solver) -> Findings:
    problem, options = solver.problem, solver.options
    orebody, how = averaged(problem)
    cases = (
        Case(name="average", label="Plan on the average orebody", options=options, average=orebody),
        Case(name="stochastic", label="Stochastic plan", options=options),
    )
    average, stochastic = solver.solve(cases)
    notes = [
        *[FLATTERED.format("stochastic")] * (problem.held_out is None),
        PROMISED,
        how,
        *list_unseen_materials(problem, orebody),
    ]
    names = "The plan on the average orebody", "The stochastic plan"
    return compare_with_baseline(problem, "The value of the stochastic solution", average, stochastic, names, notes)


def list_unseen_materials(problem: Problem, orebody: Problem) -> list[str]:
    return [
        f"The average orebody has no {kind.name} in {kind.mine}, so that plan has no considered rule for it."
        for number, kind in enumerate(problem.flowsheet.materials)
        if kind.to[1:] and number in problem.material and number not in orebody.material
    ]
