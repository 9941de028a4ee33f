"""Annealing alone, with swarm and with evolution, from an empty pit until the passes stop gaining.

The case is the small copper-gold, with its pile reclaimed by a share for each period and scenario, as in Goodfellow
and Dimitrakopoulos (2016). They compare on one orebody, which is part `one` here. Part `all` has every realisation.
"""

import time
from dataclasses import replace
from functools import partial
from statistics import mean, stdev

import numpy as np

import raymine
from benchmarks.common import example, heading, row, run_parts, variant
from benchmarks.paper_annealing import paper_pass, random_policy
from raymine.methods import METHODS
from raymine.methods.method import Method, Turns
from raymine.model.clusters import fit_clusters
from raymine.model.plan import empty_plan
from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext, make_context
from raymine.search.state import State, offer_plan

TRIALS, MOVES, PATIENCE, LEAST_GAIN = 6, 100_000, 3, 1e-4  # the last three: in a pass, passes, and relative


class PaperAnnealing(Method):
    name = "the paper's annealing"

    def improve(self, context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
        return offer_plan(context, state, paper_pass(context, state.current.plan, budget, rng), budget, rng)


def converge(problem: raymine.Problem, method: Method, seed: int, most: float = np.inf) -> tuple[float, float, int]:
    """The value, the seconds of processor time and the passes."""
    rng, empty = np.random.default_rng(seed), empty_plan(problem, fit_clusters(problem))
    context = make_context(problem, empty.clusters, rng)
    start = context.evaluator.evaluate(random_policy(context, empty, rng))
    state = State(
        sample=context.evaluator.sample,
        best=start,
        current=start,
        prices=np.zeros((problem.periods, 0)),
        bound=None,
        seed=seed,
    )
    started, barren, passes = time.process_time(), 0, 0
    while barren < PATIENCE and passes < most:
        before = state.best.value
        state = method.advance(context, state, replace(Budget(Monitor()), work=MOVES))
        barren, passes = 0 if state.best.value > before + LEAST_GAIN * abs(before) else barren + 1, passes + 1
    return state.best.value, time.process_time() - started, passes


def compare(has_all: bool) -> None:
    path = example("copper-gold", "small")
    searched = raymine.load(path).mines[0].realisations
    count = searched if has_all else 1

    def edit(text: str) -> str:
        text = text.replace(f"realisations: {searched}", f"realisations: {count}")
        return text.replace("reclaim: fill", "reclaim: per_scenario")

    problem = raymine.load(variant(path, f"shares-{count}", edit))
    assert problem.flowsheet.has_recourse
    heading("Realisations", "Annealing", "Between its passes", "Objective", "Gain", "Time against alone", "Passes")
    for annealing in (PaperAnnealing(), METHODS["annealing"]()):
        for other in ((), (METHODS["swarm"](),), (METHODS["evolution"](),)):
            method = Turns(methods=(annealing, *other))
            converge(problem, method, TRIALS, most=1)  # compiles
            values, seconds, passes = zip(*(converge(problem, method, seed) for seed in range(TRIALS)), strict=True)
            if not other:
                alone = mean(values), mean(seconds)
            value = f"{mean(values) / 1e6:.2f} ± {stdev(values) / TRIALS**0.5 / 1e6:.2f} M"
            figures = f"{mean(values) / alone[0] - 1:+.2%}", f"{mean(seconds) / alone[1]:.1f}", f"{mean(passes):.1f}"
            row(count, annealing.name, other[0].name if other else "nothing", value, *figures)


if __name__ == "__main__":
    run_parts({"one": partial(compare, False), "all": partial(compare, True)})
