"""Looking at a long run's plan while the run goes on."""

import time
from dataclasses import replace

import numpy as np

import raymine
from raymine.islands.rivals import Rivals
from raymine.model.progress import Monitor
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.segments import begin_resumable_run
from raymine.search.budget import Budget
from raymine.search.resumable import Assignment
from tests.islands.cases import pile_case
from tests.methods.cases import started


def test_a_rival_becomes_the_best_plan_and_leaves_the_run_alone(tmp_path):
    problem, rng, monitor = raymine.load(pile_case(tmp_path)), np.random.default_rng(0), Monitor()
    _, context, state = started(problem, "annealing")
    work = Budget(Monitor(), work=20_000)
    run = begin_resumable_run(context, state.current.plan, state.prices, Cooling(0.5), work, rng)
    run = run.run_segment(context, Assignment(np.ones(problem.periods + 1, bool)), 0.6, work, rng)
    first, periods = replace(state, paused=run), run.plan.period.copy()
    monitor.start_clock(np.inf, gone=15.0)
    rivals, state = Rivals(context, monitor, 0.0), first
    while state.best is first.best and monitor.seconds < 75:
        state = rivals.trade(0, state)
        time.sleep(0.02)
    rivals.close()
    assert state.best.value > first.best.value
    assert state.best.value == context.evaluator.evaluate(state.best.plan).value
    assert state.current is first.current
    assert state.paused is run
    assert (run.plan.period == periods).all()
