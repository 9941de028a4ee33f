"""Centres go where destinations part. In each case the best rule is plain arithmetic, and k-means misses it."""

import numpy as np
import pytest

import raymine
from raymine.model.clusters import assign_groups, fit_clusters
from raymine.studies import Question, run_study
from tests.cases import write_table
from tests.search.small import bench, mine, small_case

NODES = {"mill": {"cash": "metal - tonnes"}, "dump": {}}
GRADES = np.random.default_rng(0).lognormal(-0.3, 1.2, (3, 200)).round(3)


def clustered(count, by, **keys):
    """All of it must be mined."""
    materials = {"ore": {"to": ["mill", "dump"], "clusters": count, "by": by}}
    return mine(materials=materials, targets={"all": {"of": "tonnes", "min": 2000}}, **keys)


def best_with_k_means(problem, margins):
    group = assign_groups(problem, fit_clusters(problem))
    return np.bincount(group.ravel(), margins.T.ravel()).clip(min=0).sum() / len(margins)


@pytest.mark.parametrize("way", ["free", "fixed"])
def test_two_clusters_part_at_the_break_even_grade(way, tmp_path):
    problem, margins = raymine.load(small_case(tmp_path, bench(*GRADES), NODES, clustered(2, ["g"]))), 10 * (GRADES - 1)
    write_table(tmp_path / "all.csv", {"block": list(range(200)), "period": [1] * 200})
    options = {"fix_schedule": tmp_path / "all.csv"} if way == "fixed" else {}
    result, best = raymine.solve(problem, rounds=2, out=tmp_path / "run", **options), margins.clip(min=0).sum() / 3
    assert best_with_k_means(problem, margins) < 0.8 * best
    assert result.objective == pytest.approx(best, rel=1e-3)
    assert raymine.evaluate(problem, tmp_path / "run").objective == pytest.approx(result.objective)
    assert raymine.solve(problem, rounds=3, out=tmp_path / "run", resume=True).objective >= result.objective


def test_two_metals_part_along_a_line_of_equal_value(tmp_path):
    blocks = bench(GRADES[0]) | {"h": list(GRADES[1])}
    pit = clustered(2, ["g", "h"], attributes={"tonnes": 10, "metal": "6 * g + 2 * h"})
    problem = raymine.load(small_case(tmp_path, blocks, NODES, pit))
    margins = 6 * GRADES[:1] + 2 * GRADES[1] - 10
    assert raymine.solve(problem, rounds=1).objective == pytest.approx(margins.clip(min=0).sum(), rel=3e-3)
    assert best_with_k_means(problem, margins) < 0.95 * margins.clip(min=0).sum()


def test_held_out_realisations_move_no_centre(tmp_path):
    centres = []
    for name, last in (("one", GRADES[2]), ("other", 5 * GRADES[2])):
        path = small_case(tmp_path / name, bench(*GRADES[:2], last), NODES, clustered(3, ["g"], holdout=1))
        centres.append(raymine.solve(path, rounds=0).plan.clusters[0].centres)
    assert np.allclose(*centres)


def test_a_start_keeps_its_centres_and_a_sweep_places_them_anew(tmp_path):
    nodes = NODES | {"mill": {"cash": "metal - cost * tonnes"}}
    cheap, dear = (
        small_case(tmp_path / str(cost), bench(*GRADES), nodes, clustered(2, ["g"]), parameters={"cost": cost})
        for cost in (1, 3)
    )
    first = raymine.solve(cheap, rounds=1).plan
    assert np.array_equal(
        raymine.solve(dear, rounds=1, start=first).plan.clusters[0].centres, first.clusters[0].centres
    )
    run_study(Question("sweep", "cost=1,3"), cheap, tmp_path / "sweep", raymine.run.Job(rounds=1))
    swept = raymine.evaluate(dear, tmp_path / "sweep" / "runs" / "value-2")
    assert swept.objective == pytest.approx(10 * (GRADES - 3).clip(min=0).sum() / 3, rel=2e-3)
