"""What islands do, wherever they run."""

import gc
import json
from dataclasses import replace

import numpy as np
import pytest

import raymine
from raymine.formats.runs.run_folder import write_run
from raymine.islands import island
from raymine.islands.codec import decode, encode
from raymine.methods import METHODS, annealing
from raymine.model.progress import Monitor
from raymine.search import resumable
from raymine.search.budget import Budget
from tests import oracle
from tests.cases import random_case
from tests.islands.cases import decisions, patch_time_slices, pile_case, searched, without_ray
from tests.marks import slow
from tests.methods.cases import direct_case, started
from tests.search.flowsheets import SEEDS


@pytest.fixture
def in_teams(monkeypatch):
    patch_time_slices(monkeypatch, least_team_decisions=0)
    monkeypatch.setattr(annealing, "count_longest_cycle", lambda context: np.inf)


def assert_true_value(path, problem, result, folder):
    write_run(folder, problem, result)
    expected = oracle.value(path, folder)
    assert not [name for name in expected.broken if name.endswith((".slope", ".earliest"))]
    assert (result.objective, result.feasible) == (pytest.approx(expected.objective, abs=1e-6), expected.feasible)


@pytest.mark.parametrize("seed", SEEDS[:6])
@slow
def test_islands_give_a_plan_with_the_value_that_it_claims(seed, tmp_path):
    path = random_case(seed, tmp_path)
    with without_ray(3) as pool:
        result = searched(problem := raymine.load(path), pool, rounds=3)
    assert_true_value(path, problem, result, tmp_path / "run")


@pytest.mark.parametrize("budget", [{"rounds": 2}, {"seconds": 2}], ids=["rounds", "time"])
@pytest.mark.parametrize("islands", [2, 7])
@slow
def test_a_team_gives_a_feasible_plan_above_its_start(islands, budget, in_teams, tmp_path):
    problem = raymine.load(path := pile_case(tmp_path))
    with without_ray(islands) as pool:
        result, start = searched(problem, pool, **budget), searched(problem, pool, rounds=0)
    assert len(result.history[-1].islands) == {2: 0, 7: 3}[islands]
    assert result.feasible
    assert result.objective > start.objective
    assert_true_value(path, problem, result, tmp_path / "run")


@slow
def test_a_team_that_shares_windows_by_region_gives_its_true_value_and_repeats(in_teams, monkeypatch, tmp_path):
    monkeypatch.setattr(resumable, "PARAMETERS", resumable.PARAMETERS._replace(least_blocks=10))
    problem = raymine.load(path := pile_case(tmp_path))
    with without_ray(8) as pool:
        result, again, start = (searched(problem, pool, rounds=rounds) for rounds in (1, 1, 0))
    assert not result.history[-1].islands  # one team
    assert result.objective > start.objective
    assert decisions(result.plan) == decisions(again.plan)
    assert_true_value(path, problem, result, tmp_path / "run")


def test_islands_start_apart_exchange_and_say_what_they_ran(tmp_path, monkeypatch):
    problem, crossed, ran = raymine.load(pile_case(tmp_path)), [], set()
    cross = island.cross_plans
    monkeypatch.setattr(island, "cross_plans", lambda context, *rest: crossed.append(rest[:2]) or cross(context, *rest))
    with without_ray(3) as pool:
        searched(problem, pool, rounds=0)
        for kind in METHODS.values():
            monkeypatch.setattr(kind, "improve", lambda *a, _own=kind.improve: ran.add(a[0].name) or _own(*a))
        result = searched(problem, pool, rounds=2)
    assert ran == {"auto", "annealing"}
    assert [own.method for own in result.by_island] == ["auto: annealing"] * 3
    assert len(crossed) == 3
    assert all(decisions(better) != decisions(other) for better, other in crossed)
    assert result.objective == pytest.approx(max(result.history[-1].islands))


def test_commas_give_each_island_its_own_method(tmp_path, monkeypatch):
    problem, ran = raymine.load(path := pile_case(tmp_path)), {}
    with without_ray(4) as pool:
        first = searched(problem, pool, method="annealing, swarm,tabu+descent", rounds=4)
        for kind in METHODS.values():

            def improve(method, context, state, *rest, own=kind.improve):
                ran.setdefault(state.seed, set()).add(method.name)
                return own(method, context, state, *rest)

            monkeypatch.setattr(kind, "improve", improve)
        result = searched(problem, pool, method=first.method, rounds=4)
    assert [ran[seed] for seed in sorted(ran)] == [{"annealing"}, {"swarm"}, {"tabu", "descent"}, {"annealing"}]
    assert [own.method for own in result.by_island] == ["annealing", "swarm", "tabu+descent", "annealing"]
    assert (decisions(result.plan), result.by_island) == (decisions(first.plan), first.by_island)
    leader = max(result.by_island, key=lambda own: own.objective)
    assert leader.objective == pytest.approx(result.objective)
    assert 1 <= leader.records <= 4
    assert 1 <= result.by_island[1].adopted <= 3  # the swarm gets its schedules from the others, after its first round
    assert_true_value(path, problem, result, tmp_path / "run")
    written = json.loads((tmp_path / "run/summary.json").read_text())["by_island"]
    assert [list(own) for own in written] == [["method", "objective", "records", "adopted"]] * 4


def test_a_method_that_gets_no_island_is_named(tmp_path):
    result = raymine.solve(pile_case(tmp_path), method="annealing,swarm,tabu", islands=1, rounds=1)
    assert [(own.method, own.records, own.adopted) for own in result.by_island] == [("annealing", 1, 0)]
    assert any("none ran `swarm,tabu`" in note for note in result.notes)


@slow
def test_each_method_gets_an_island_by_default_and_keeps_its_counts_when_resumed(tmp_path, monkeypatch):
    monkeypatch.setattr("raymine.run.cores", lambda: 2)
    path, method = pile_case(tmp_path), "annealing,swarm,tabu"
    raymine.solve(path, method=method, rounds=2, out=tmp_path / "run")
    resumed = raymine.solve(path, rounds=3, out=tmp_path / "run", resume=True)
    with without_ray(3) as pool:
        assert resumed.by_island == searched(raymine.load(path), pool, method=method, rounds=3).by_island
    assert "Island 2: swarm" in (tmp_path / "run/report.html").read_text()


def test_the_seed_and_the_number_of_islands_fix_the_plan(tmp_path):
    problem, plans = raymine.load(pile_case(tmp_path)), []
    for islands, seed in ((2, 0), (2, 0), (2, 1)):
        with without_ray(islands) as pool:
            plans.append(decisions(searched(problem, pool, rounds=2, seed=seed).plan))
    assert plans[0] == plans[1] != plans[2]


@pytest.mark.parametrize("name", [name for name in METHODS if name != "rolling-horizon"])
@slow
def test_a_method_goes_on_from_its_stored_state_as_from_the_state_itself(name, tmp_path):
    method, context, state = started(raymine.load(direct_case(tmp_path, shape=(2, 3, 4))), name)
    budget = Budget(Monitor(), work=3000)
    state = method.advance(context, state, budget)
    stored = decode(encode(state), replace(state.best.plan, period=None))
    straight, again = (method.advance(context, each, budget) for each in (state, stored))
    assert decisions(straight.current.plan) == decisions(again.current.plan)
    assert straight.current.figures.summary() == again.current.figures.summary()


@pytest.mark.parametrize("case", [pile_case, direct_case])
@slow
def test_rounds_leave_no_arrays_for_the_collector(case, tmp_path):
    """The commands collect so seldom that a cycle of references would grow for as long as a run lasts."""
    problem, stages, leaked = raymine.load(case(tmp_path)), [0.3, 0.9], []

    def listen(progress):
        if stages and progress.phase == "searching" and progress.done >= stages[0]:
            gc.set_debug(gc.DEBUG_SAVEALL * (stages.pop(0) > 0.5))
            gc.collect()
            gc.set_debug(0)
            leaked.extend(each for each in gc.get_referents(*gc.garbage) if isinstance(each, bytes | np.ndarray))
            gc.garbage.clear()

    with without_ray(2) as pool:
        searched(problem, pool, rounds=4)  # compiling makes cycles, once
        gc.disable()
        try:
            searched(problem, pool, listen, rounds=4)
        finally:
            gc.enable()
    assert not stages
    assert [memoryview(each).nbytes for each in leaked] == []
