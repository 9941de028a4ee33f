"""What all methods promise."""

import itertools
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import raymine
from raymine.formats.runs.plan_files import read_plan
from raymine.methods import METHODS
from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.starts.first_plans import STARTS
from tests import oracle
from tests.cases import random_case, write_table
from tests.marks import longest, slow
from tests.methods.cases import bench_by_bench, direct_case, started
from tests.search.flowsheets import SEEDS
from tests.search.small import periods_in, plan_files
from tests.search.test_options import complex_case

USUAL = [name for name in METHODS if name != "rolling-horizon"]  # which is for trains, and tested with them
NAMES = [*USUAL, "annealing+swarm", "annealing+evolution"]
LINEAR_ONLY, DOWNSTREAM = {"milp", "windows"}, {"swarm", "evolution"}
every_method = pytest.mark.parametrize("method", NAMES)


@pytest.mark.parametrize("seed", SEEDS)
@slow
@longest
def test_on_any_flowsheet_they_keep_the_rules_and_never_lose_value(seed, tmp_path):
    path = random_case(seed, tmp_path)
    problem = raymine.load(path)
    given = raymine.solve(problem, rounds=0, seed=seed)
    for method in sorted(set(USUAL) - {"auto"}):  # which has a test of its own on these cases
        try:
            result = raymine.solve(problem, rounds=1, method=method, start=given.plan, out=tmp_path / method)
        except raymine.InputError as error:
            assert method in LINEAR_ONLY | DOWNSTREAM and f"`{method}` does not fit" in str(error)
            continue
        expected = oracle.value(path, tmp_path / method)
        assert not [name for name in expected.broken if name.endswith((".slope", ".earliest"))], method
        assert (result.objective, result.feasible) == (pytest.approx(expected.objective, 1e-9, 1e-6), expected.feasible)
        assert not given.feasible or (result.feasible and result.objective >= given.objective - 1e-6), method


@every_method
@slow
def test_it_improves_a_poor_plan_within_the_hard_limits(method, tmp_path):
    path = direct_case(tmp_path)
    poor, problem = oracle.value(path, bench_by_bench(tmp_path / "poor")), raymine.load(path)
    assert poor.feasible
    options = {"rounds": 2, "method": method, "settings": {"start": "empty"}, "start": tmp_path / "poor"}
    result = raymine.solve(problem, out=tmp_path / "run", **options)
    after = oracle.value(path, tmp_path / "run")
    assert after.feasible
    assert result.bound >= after.objective > poor.objective + 20
    assert result.method == method
    assert (periods_in(tmp_path / "run") == periods_in_full(tmp_path)) == (method in DOWNSTREAM)


def periods_in_full(folder):
    raymine.evaluate(folder / "problem.yaml", folder / "poor", out=folder / "poor-run")
    return periods_in(folder / "poor-run")


@every_method
@slow
def test_it_meets_a_hard_minimum_that_its_plan_misses(method, tmp_path):
    """The method is called by itself, since `solve` would mend the plan before any method ran."""
    path = direct_case(tmp_path, least=70)
    problem, short = raymine.load(path), bench_by_bench(tmp_path / "poor")
    assert oracle.value(path, short).broken == {"mill.feed"}
    search, context, state = started(problem, method)
    first = context.evaluator.evaluate(read_plan(problem, short, complete=True))
    state = replace(state, best=first, current=first)
    for _ in range(2):
        state = search.advance(context, state, Budget(Monitor(), work=30_000))
    raymine.evaluate(problem, state.best.plan, out=tmp_path / "run")
    assert oracle.value(path, tmp_path / "run").feasible


@every_method
@slow
def test_a_round_depends_on_its_state_alone_and_leaves_that_as_it_was(method, tmp_path):
    search, context, state = started(raymine.load(direct_case(tmp_path, least=0)), method)
    state = search.advance(context, state, Budget(Monitor(), work=10_000))
    stored = pickle.dumps(state)
    first, again = (
        search.advance(context, each, Budget(Monitor(), work=20_000)) for each in (state, pickle.loads(stored))
    )
    assert pickle.dumps(state) == stored
    assert np.array_equal(first.current.plan.period, again.current.plan.period)
    assert np.array_equal(first.current.plan.destination, again.current.plan.destination)
    assert first.best.value == again.best.value >= state.best.value


@pytest.mark.parametrize("method", sorted(set(NAMES) - LINEAR_ONLY))
@slow
def test_a_seed_and_rounds_give_one_plan_however_the_clock_runs(method, tmp_path, monkeypatch):
    problem, options = raymine.load(complex_case(tmp_path)), {"rounds": 2, "seed": 4, "method": method}
    raymine.solve(problem, out=tmp_path / "first", **options)
    ticks = iter(np.random.default_rng(0).exponential(30, 10**6).cumsum())
    monkeypatch.setattr(Monitor, "seconds", property(lambda _: next(ticks)))
    raymine.solve(problem, out=tmp_path / "again", **options)
    assert plan_files(tmp_path / "first") == plan_files(tmp_path / "again")


@every_method
@slow
def test_it_ends_when_its_time_is_up(method, tmp_path, monkeypatch):
    """On a clock that moves 10 ms each time that it is read."""
    ticks = itertools.count(0, 0.01)
    monkeypatch.setattr(Monitor, "seconds", property(lambda monitor: next(ticks) if monitor.is_running else 0.0))
    result = raymine.solve(direct_case(tmp_path, shape=(6, 20, 20), least=0, periods=8), time=1, method=method)
    assert result.feasible
    assert result.seconds < 1.5


@every_method
def test_a_fixed_schedule_is_kept_or_the_method_says_that_it_cannot(method, tmp_path):
    path, fixed = direct_case(tmp_path), bench_by_bench(tmp_path / "poor") / "schedule.csv"
    if method in {"tabu", "descent", "network-flow", "closures", "windows"}:
        with pytest.raises(raymine.InputError, match="it changes the schedule, and that is fixed"):
            raymine.solve(path, rounds=1, method=method, fix_schedule=fixed, out=tmp_path / "run")
        assert not (tmp_path / "run").exists()
        return
    result = raymine.solve(path, rounds=1, method=method, fix_schedule=fixed, out=tmp_path / "run")
    assert periods_in(tmp_path / "run") == periods_in_full(tmp_path)
    assert result.objective > oracle.value(path, fixed.parent).objective + 20


@every_method
def test_it_copes_with_a_deposit_that_is_all_waste(method, tmp_path):
    path = direct_case(tmp_path, least=0)
    write_table(
        tmp_path / "blocks.csv",
        {"x": [0, 1], "y": [0, 0], "z": [0, 0], "t": [9, 9]} | {f"g_{n}": [0, 0] for n in (1, 2, 3)},
    )
    result = raymine.solve(path, rounds=1, method=method)
    assert (result.objective, result.feasible) == (0, True)


@pytest.mark.parametrize("method", sorted(LINEAR_ONLY))
def test_an_integer_programme_names_what_it_cannot_state(method, tmp_path):
    with pytest.raises(raymine.InputError, match=f"`{method}` does not fit problem: mill overflows"):
        raymine.solve(complex_case(tmp_path), rounds=1, method=method)


COUNT_KERNELS = """
import sys, numba
from raymine import run
def loaded():
    modules = [module for name, module in sys.modules.items() if name.startswith("raymine")]
    values = [each for module in modules for each in vars(module).values()]
    kernels = [each for each in values if isinstance(each, numba.core.dispatcher.Dispatcher)]
    return {(each.__name__, len(each.signatures)) for each in kernels}
class Watch(run.Monitor):
    def start_clock(self, *arguments):
        self.before = loaded()
        super().start_clock(*arguments)
for path, method, start in zip(*[iter(sys.argv[1:])] * 3):
    monitor = Watch()
    run.solve_job(monitor, path, run.Job(rounds=2, method=method, settings={"start": start}))
    assert loaded() == monitor.before, (method, loaded() - monitor.before)
"""


@slow
def test_no_kernel_is_compiled_on_the_clock(tmp_path):
    direct = direct_case(tmp_path / "direct", shape=(2, 3, 4))
    runs = [(direct, method, "rounding") for method in USUAL] + [(direct, "auto", start) for start in STARTS]
    runs += [(random_case(seed, tmp_path / str(seed)), "auto", "rounding") for seed in SEEDS[:4]]
    done = subprocess.run([sys.executable, "-c", COUNT_KERNELS, *itertools.chain(*runs)], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
