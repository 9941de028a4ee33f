"""On tiny problems the plan is the optimum of enumeration or of an integer programme, and no bound is below it."""

import itertools

import highspy
import numpy as np
import pytest

import raymine
from raymine.analysis.diagnostics import diagnose
from raymine.model.clusters import fit_clusters
from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.local import search_space
from raymine.search.relaxation import bienstock_zuckerberg
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.problem import RelaxedProblem
from raymine.search.relaxation.scenario_duals import solve_with_scenario_duals
from raymine.search.relaxation.scenario_routes import bound_with_scenario_routes, choose_route_classes
from tests.cases import write_case
from tests.marks import slow
from tests.oracle.reading import read_rows
from tests.search.enumeration import best_objective, linear_case, with_direct_routes, with_more_choices

CELLS = [(x, z) for z in range(3) for x in range(2 - z, 4 + z)]  # a section of 2, 4 and 6 blocks
PERIODS, RATE, FLEET, MILL, PENALTY = 3, 0.15, 45, 22, 8


def section(folder, tonnes, grades, rule, least):
    table = {"x": [x for x, _ in CELLS], "y": [0] * len(CELLS), "z": [z for _, z in CELLS], "t": tonnes.tolist()}
    mine = {
        "blocks": "blocks.csv",
        "block_size": [1, 1, 1],
        "realisations": len(grades),
        "slope": 45,
        "attributes": {"tonnes": "t", "metal": "t * g"},
        "materials": {"rock": {"to": ["mill", "dump"], **rule}},
        "cash": "-1.5 * tonnes",
        "targets": {"fleet": {"of": "tonnes", "max": FLEET}},
    }
    feed = {"of": "tonnes", "min": least, "max": MILL, "penalty": {"under": "hard", "over": PENALTY}}
    nodes = {"mill": {"cash": "12 * metal - 6 * tonnes", "targets": {"feed": feed}}, "dump": {}}
    spec = {"format": 1, "periods": PERIODS, "discount_rate": RATE, "mines": {"pit": mine}, "nodes": nodes}
    return write_case(folder, spec, blocks=table | {f"g_{n}": row.tolist() for n, row in enumerate(grades, 1)})


def integer_optimum(tonnes, grades, group, least):
    """`group` is [realisation, block]: blocks of one group share a destination in each period."""
    model, blocks, objective = highspy.Highs(), range(len(CELLS)), 0
    model.silent()
    model.setOptionValue("mip_rel_gap", 0.0)
    mined = [[model.addBinary() for _ in range(PERIODS)] for _ in blocks]
    for block in blocks:
        model.addConstr(sum(mined[block]) <= 1)
    for period in range(PERIODS):
        for lower, upper in itertools.permutations(blocks, 2):
            if CELLS[upper][1] == CELLS[lower][1] + 1 and abs(CELLS[upper][0] - CELLS[lower][0]) <= 1:
                model.addConstr(sum(mined[lower][: period + 1]) <= sum(mined[upper][: period + 1]))
        dug = sum(float(tonnes[block]) * mined[block][period] for block in blocks)
        model.addConstr(dug <= FLEET)
        to_mill, cash = {name: model.addBinary() for name in np.unique(group)}, -1.5 * dug
        for grade, names in zip(grades, group, strict=True):
            milled, over = [model.addVariable(0, 1) for _ in blocks], model.addVariable()
            for block in blocks:
                model.addConstr(milled[block] <= mined[block][period])
                model.addConstr(milled[block] <= to_mill[names[block]])
                model.addConstr(milled[block] >= mined[block][period] + to_mill[names[block]] - 1)
            feed = sum(float(tonnes[block]) * milled[block] for block in blocks)
            model.addConstr(feed >= least)
            model.addConstr(feed - over <= MILL)
            profit = sum(float(tonnes[block] * (12 * grade[block] - 6)) * milled[block] for block in blocks)
            cash = cash + (profit - PENALTY * over) * (1 / len(grades))
        objective = objective + cash * (1 + RATE) ** -(period + 1)
    model.maximize(objective)
    assert model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return model.getObjectiveValue()


@pytest.fixture(params=["as small", "as large"])
def any_size(request, monkeypatch):
    """Again with what only large problems get: screening, pit exchanges, draws in runs, and partial closures."""
    large = {
        search_space: {"many_blocks": 0, "cached_bytes": 0},
        bienstock_zuckerberg: {"few_nodes": 0},
    }
    for module, values in large.items() if request.param == "as large" else ():
        monkeypatch.setattr(module, "PARAMETERS", module.PARAMETERS._replace(**values))
    return request.param


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("least", [0, 17], ids=["free", "hard minimum"])
@pytest.mark.parametrize("realisations", [1, 3])
@pytest.mark.parametrize("rule", [{"decide": "block"}, {"clusters": 3, "by": ["g"]}], ids=["block", "clusters"])
@slow
def test_the_plan_equals_the_integer_optimum(rule, realisations, least, seed, any_size, tmp_path):
    rng = np.random.default_rng(seed)
    tonnes, usual = rng.integers(7, 13, len(CELLS)), rng.uniform(0, 1.2, len(CELLS)) + [1 - z / 2 for _, z in CELLS]
    grades = (usual * rng.uniform(0.6, 1.4, (realisations, len(CELLS)))).round(3)
    path = section(tmp_path, tonnes, grades, rule, least)
    result = raymine.solve(path, rounds=30, out=tmp_path / "run")
    group = np.broadcast_to(np.arange(len(CELLS)), grades.shape)
    if found := [float(row["centre"]) for row in read_rows(tmp_path / "run/clusters.csv")]:
        group = np.abs(grades[:, :, None] - found).argmin(axis=2)
    optimum = integer_optimum(tonnes, grades, group, least)
    assert result.feasible
    assert result.bound >= optimum - 1e-5
    assert result.objective == pytest.approx(optimum, abs=1e-4)
    exact = raymine.solve(tmp_path / "problem.yaml", rounds=5, method="milp", settings={"start": "empty"})
    assert (exact.objective, exact.gap) == (pytest.approx(optimum, abs=1e-4), 0)


@pytest.mark.usefixtures("any_size")
@pytest.mark.parametrize("seed", range(100, 108))
@slow
def test_the_plan_equals_the_best_of_all_plans(seed, tmp_path):
    path = linear_case(seed, tmp_path, shares=False)
    result, optimum = raymine.solve(path, rounds=10), best_objective(path)
    assert result.feasible == (optimum is not None)
    if result.feasible:
        assert result.bound >= optimum - 1e-6
        assert result.objective == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
@slow
def test_no_bound_is_below_a_feasible_plan_and_no_conflict_is_claimed_beside_one(seed, tmp_path):
    path = linear_case(seed, tmp_path)
    problem, best = raymine.load(path), best_objective(path)
    if best is None:
        assert not raymine.solve(problem, rounds=1).feasible
        return
    assert diagnose(problem).conflicts == []
    for steps in (1, 3, 40):
        relaxation = Relaxation(RelaxedProblem(problem, {}))
        relaxation.solve(Budget(Monitor(), work=steps), 1e-9)
        relaxation.prove_bound(Budget(Monitor()))
        assert relaxation.bound >= best - 1e-6


@slow
def test_no_bound_is_below_the_best_plan_with_clusters_queues_and_splits(tmp_path):
    tighter = 0
    for seed in range(200, 240):
        path = linear_case(seed, tmp_path / str(seed), edit=with_more_choices)
        problem, best = raymine.load(path), best_objective(path)
        for steps in () if best is None else (1, 40):
            plain = Relaxation(RelaxedProblem(problem, fit_clusters(problem)))
            plain.solve(Budget(Monitor(), work=steps), 1e-9)
            plain.prove_bound(Budget(Monitor()))
            classes = choose_route_classes(plain)
            bound = plain.bound if classes is None else bound_with_scenario_routes(plain, classes, Budget(Monitor()))
            assert best - 1e-6 <= bound <= plain.bound, seed
            tighter += steps > 1 and bound < plain.bound - 0.01
    assert tighter >= 3, "routes by scenario should tighten some"


@slow
def test_prices_by_scenario_give_a_bound_that_holds_and_is_often_tighter(tmp_path):
    tighter = 0
    for seed in range(300, 380):
        path = linear_case(seed, tmp_path / str(seed), edit=with_direct_routes)
        relaxed = RelaxedProblem(raymine.load(path), {})
        found = [solve_with_scenario_duals(relaxed, Budget(Monitor(), work=steps)) for steps in (2, 60)]
        if found[0] is not None and (best := best_objective(path)) is not None:
            bounds = [each.bound for each in found]
            assert min(bounds) >= best - 1e-6, seed
            plain = Relaxation(relaxed)
            plain.solve(Budget(Monitor(), work=60), 1e-9)
            tighter += bounds[1] < plain.bound - 0.01
    assert tighter >= 3
