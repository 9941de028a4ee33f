"""The value that the paper's annealing reaches on full copper-gold from an empty pit, by default in 30 minutes."""

import sys

import numpy as np

import raymine
from benchmarks.common import example, heading, row
from benchmarks.paper_annealing import paper_pass, random_policy
from raymine.model.clusters import fit_clusters
from raymine.model.plan import empty_plan
from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.local.context import make_context

PASSES = 3


def main() -> None:
    seconds, rng = float(sys.argv[1]) if sys.argv[1:] else 1800.0, np.random.default_rng(0)
    problem = raymine.load(example("copper-gold"))
    plan = empty_plan(problem, fit_clusters(problem))
    context = make_context(problem, plan.clusters, rng)
    paper_pass(context, plan, Budget(Monitor(), work=1), rng)  # compiles

    plan, monitor = random_policy(context, plan, rng), Monitor()
    monitor.start_clock(seconds)
    heading("Pass", "Seconds", "Valued moves", "Objective")
    for done in range(PASSES):
        plan = paper_pass(context, plan, Budget(monitor, 0.0, seconds).part(1 / (PASSES - done)), rng)
        row(
            done + 1,
            f"{monitor.seconds:.0f}",
            f"{monitor.latest.moves:,}",
            f"{context.evaluator.evaluate(plan).value:,.0f}",
        )


if __name__ == "__main__":
    main()
