"""The time to MineLib's LP bounds, beside that of Muñoz et al. (2018)."""

import raymine
from benchmarks.common import DATA, best_time, heading, row
from benchmarks.minelib import CASES
from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.problem import RelaxedProblem

# Their seconds are for the two-destination problem, in C with CPLEX, on their own machine.
PUBLISHED = {"kd.pcpsp": 7, "marvin.pcpsp": 9, "zuck_large.cpit": 634, "mclaughlin_limit.cpit": 167}
TOLERANCE = 1e-6


def measure(name: str) -> None:
    problem, found = raymine.load(DATA / "minelib" / name.partition(".")[0] / name), []

    def relax() -> None:
        found.append(Relaxation(RelaxedProblem(problem, {})))
        found[-1].solve(Budget(Monitor(), work=500), TOLERANCE)

    seconds, last = best_time(relax, 2), found[-1]
    assert last.gap <= TOLERANCE
    row(
        name,
        f"{last.bound:,.0f}",
        f"{last.bound / CASES[name][2] - 1:+.4%}",
        f"{seconds:.1f} s",
        f"{PUBLISHED[name]} s",
    )


if __name__ == "__main__":
    heading("Instance", "Bound", "Against MineLib's", "raymine", "Muñoz et al.")
    for instance in PUBLISHED:
        measure(instance)
