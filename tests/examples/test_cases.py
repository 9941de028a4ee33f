import csv

import numpy as np
import pytest

from raymine.examples import NAMES, write_example
from raymine.formats.problem.problem_file import read_problem_file
from raymine.pit.closure import maximum_closure


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    return {name: write_example(name, tmp_path_factory.mktemp(name)) for name in NAMES}


@pytest.fixture(scope="module")
def problems(paths):
    return {name: read_problem_file(path) for name, path in paths.items()}


def amounts(problem, *names):
    return [problem.amounts[:, :, problem.flowsheet.attributes.index(name)] for name in names]


def capacity(problem, node, attribute):
    return problem.flowsheet.nodes[node].capacity[attribute].limits[0].bound.sum()


def nickel_schedule(path):
    with path.with_name("schedule.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["mine"] for row in rows} == {"ridge"}
    assert [int(row["block"]) for row in rows] == list(range(len(rows)))
    return np.array([int(row["period"]) for row in rows])


@pytest.mark.parametrize("name", [name for name in NAMES if name != "iron"])  # which is smaller, and all ore
def test_a_small_example_has_every_material_and_no_air(name, problems):
    problem = problems[name]
    assert problem.name == name
    assert problem.notes == ()
    assert 2000 <= problem.block_count <= 5000
    assert set(np.unique(problem.material)) == set(range(len(problem.flowsheet.materials)))
    assert (problem.material[:, 0] != problem.material[:, 1]).any()
    assert all(len(mine.row) < np.prod(mine.cells.shape) for mine in problem.mines)


def test_copper_gold_has_the_papers_flowsheet(problems):
    problem = problems["copper-gold"]
    assert [(material.clusters, material.by) for material in problem.flowsheet.materials] == [
        *[(15, ("cu", "au"))] * 5,
        (0, ()),
    ]
    assert problem.flowsheet.nodes["mill"].overflow == "pile"
    assert problem.flowsheet.nodes["pile"].streams[0].rule == "fill"
    assert problem.held_out is None


def test_copper_gold_is_less_certain_at_depth(problems):
    problem = problems["copper-gold"]
    copper, tonnes = amounts(problem, "cu_t", "tonnes")
    spread, z = np.log(copper / tonnes).std(axis=1), problem.mines[0].position[:, 2]
    assert np.median(spread[z < 495]) > np.median(spread[z > 570])


def test_golds_pit_has_waste_to_strip_and_feeds_the_mill_for_its_life(problems):
    problem = problems["gold"]
    ounces, tonnes = amounts(problem, "ounces", "tonnes")
    margin = np.maximum(0.9 * 725 * ounces - 9.5 * tonnes, 0)
    pit = maximum_closure(problem.arcs, (margin - 1.8 * tonnes).mean(axis=1))
    ore = (tonnes * (margin > 0))[pit].mean(axis=1).sum()
    assert 0.2 < pit.mean() < 0.6
    assert tonnes[pit, 0].sum() > 2 * ore
    assert ore == pytest.approx(capacity(problem, "mill", "tonnes"), rel=0.2)


def test_three_pits_runs_out_of_mill_hours_before_tonnes(problems):
    problem = problems["three-pits"]
    assert problem.scenarios.shape == (3, 27)
    assert all(mine.smoothing and mine.sink_rate for mine in problem.mines)
    gold, hours, cost, dig, tonnes = amounts(problem, "recovered_g", "sag_hours", "mill_cost", "dig_cost", "tonnes")
    margin = np.maximum(42 * gold - cost, 0)
    pit = maximum_closure(problem.arcs, (margin - dig).mean(axis=1))
    assert all(0.1 < pit[mine.blocks].mean() < 0.5 for mine in problem.mines)
    hours_used, tonnes_used = (
        (values * (margin > 0))[pit].mean(axis=1).sum() / capacity(problem, "mill", name)
        for name, values in (("sag_hours", hours), ("tonnes", tonnes))
    )
    assert tonnes_used < hours_used == pytest.approx(1, abs=0.25)


def test_nickels_schedule_keeps_its_slopes_and_a_steady_ore_rate(paths, problems):
    problem = problems["nickel"]
    period = nickel_schedule(paths["nickel"])[problem.mines[0].row]
    assert all((period[problem.arcs.of(block)] <= period[block]).all() for block in range(problem.block_count))
    ore = np.bincount(period, (amounts(problem, "tonnes")[0] * (problem.material >= 3)).mean(axis=1))[1:]
    assert ore == pytest.approx(np.full(problem.periods, ore.mean()), rel=0.02)


def test_nickels_ore_meets_the_bands_as_a_whole_but_not_period_by_period(paths, problems):
    problem = problems["nickel"]
    period = nickel_schedule(paths["nickel"])[problem.mines[0].row]

    def in_bands(blocks):
        ore = (problem.material >= 3) & blocks[:, None]
        tonnes, fe, sio2, mgo = ((a * ore).sum(axis=0) for a in amounts(problem, "tonnes", "fe_t", "sio2_t", "mgo_t"))
        return (np.abs(sio2 / mgo - 1.65) <= 0.15) & (np.abs(fe / tonnes - 0.14) <= 0.02)

    assert in_bands(period > 0).mean() > 0.8
    assert np.mean([in_bands(period == t + 1).all() for t in range(problem.periods)]) < 0.5


def test_nickels_piles_alternate_and_one_word_plans_their_reclaim(paths, problems):
    flowsheet = problems["nickel"].flowsheet
    first, second = flowsheet.nodes["blend_a"], flowsheet.nodes["blend_b"]
    assert (first.receives != second.receives).all()
    assert (first.pile.releases == second.receives).all()
    assert (second.pile.releases == first.receives).all()
    assert [stream.per_scenario for stream, _ in flowsheet.decided] == [True] * 6

    planned = paths["nickel"].with_name("planned.yaml")
    planned.write_text(paths["nickel"].read_text().replace("per_scenario", "planned"))
    assert [stream.per_scenario for stream, _ in read_problem_file(planned).flowsheet.decided] == [False] * 6
