"""Exports, as ezdxf and the `omf` package read them, and planning again from them."""

import ezdxf
import numpy as np
import omf
import pytest

import raymine
from raymine.model.problem import turned
from raymine.pit.outlines import trace_outlines
from tests.cases import write_case, write_table
from tests.cli.conftest import command as command
from tests.oracle.reading import read_rows
from tests.search.deposits import graded_blocks, graded_spec

FAR = np.array([451_000.0, 7_012_000.0, 300.0])


@pytest.fixture(params=[0, 25], ids=["upright", "rotated"])
def case(request, tmp_path):
    """A hillside cuts the top benches. The plan is in `run`."""
    blocks, spec = graded_blocks(), graded_spec(periods=4)
    centres = turned(np.column_stack([blocks[axis] for axis in "xyz"]) * 1.0, request.param) + FAR
    hill = FAR + [(x, y, 47 + x / 50) for x in (-400, 400) for y in (-400, 400)]
    spec["mines"]["pit"] |= {"topography": "hill.csv"}
    tables = {"blocks": blocks | dict(zip("xyz", centres.T.tolist(), strict=True))}
    write_case(tmp_path, spec, hill=dict(zip("xyz", hill.T.tolist(), strict=True)), **tables)
    result = raymine.solve(tmp_path / "problem.yaml", rounds=0, out=tmp_path / "run")
    return spec, raymine.load(tmp_path / "problem.yaml"), result


@pytest.mark.parametrize("name", ["plan.dxf", "plan.omf"])
def test_a_periods_surface_leaves_exactly_what_is_not_yet_mined(name, case, command, tmp_path):
    spec, problem, result = case
    assert command(f"export run --problem problem.yaml --to {name}").status == 0
    for period in (1, 3):
        spec["mines"]["pit"]["topography"] = {"file": name, "name": f"period_{period}"}
        later = raymine.load(write_case(tmp_path, spec))
        assert (result.plan.period < period).any() and later.notes == ()
        expected = problem.amounts[:, 0, 0] * (result.plan.period >= period)
        assert later.amounts[:, 0, 0] == pytest.approx(expected, rel=1e-4, abs=0)


def test_other_readers_find_the_plan(case, command, tmp_path):
    _, problem, result = case
    for name in ("plan.dxf", "plan.omf"):
        command(f"export run --problem problem.yaml --to {name}")
    drawing, project = ezdxf.readfile(tmp_path / "plan.dxf"), omf.OMFReader(str(tmp_path / "plan.omf")).get_project()
    assert not drawing.audit().has_errors and project.validate()
    outlines = [np.array(list(line.points())) - FAR for line in drawing.query("POLYLINE[layer=='benches_period_1']")]
    area = sum(np.cross(line, np.roll(line, -1, axis=0))[:, 2].sum() / 2 for line in outlines)
    assert area == pytest.approx(400 * np.count_nonzero((result.plan.period == 0) & (problem.amounts[:, 0, 0] > 0)))

    elements = {element.name: element for element in project.elements}
    grid, data = elements["pit"].geometry, {each.name: each.array.array for each in elements["pit"].data}
    cells = np.indices((12, 12, 6)).reshape(3, -1).T
    centres = np.array(grid.origin) + (cells + 0.5) * [20, 20, 10] @ np.array([grid.axis_u, grid.axis_v, grid.axis_w])
    rows = {
        tuple(round(float(row[axis]), 2) for axis in "xyz"): row for row in read_rows(tmp_path / "run/schedule.csv")
    }
    assert [float(rows[tuple(own)]["period"]) for own in centres.round(2).tolist()] == data["period"].tolist()
    assert data["tonnes"].sum() == pytest.approx(problem.amounts[:, 0, 0].sum()) and "period_4" in elements


def test_every_mined_block_has_a_likeliest_destination(case, tmp_path):
    spec, run = case[0], tmp_path / "run"
    centres = np.array([float(row["centre"]) for row in read_rows(run / "clusters.csv")])
    policy = {(int(row["cluster"]), row["period"]): row["destination"] for row in read_rows(run / "policy.csv")}
    for row, block in zip(read_rows(run / "schedule.csv"), read_rows(tmp_path / "blocks.csv"), strict=True):
        grades = [float(block[f"au_{number + 1}"]) for number in range(spec["mines"]["pit"]["realisations"])]
        sent = [policy.get((np.abs(centres - grade).argmin() + 1, row["period"]), "") for grade in grades]
        assert row["likeliest_destination"] == max(sent, key=sent.count)
        assert row["period"] == "0" or float(row["chance"]) == pytest.approx(max(map(sent.count, sent)) / 3, abs=1e-4)


def test_planning_again_matches_blocks_by_position_and_periods_by_time(case, command, tmp_path):
    from raymine.formats.runs.plan_files import read_plan

    spec, _, result = case
    command("export run --problem problem.yaml --to plan.dxf")
    rows = read_rows(tmp_path / "blocks.csv")[:0:-1]
    write_table(tmp_path / "blocks.csv", {name: [row[name] for row in rows] for name in rows[0]})
    spec["mines"]["pit"]["topography"] = {"file": "plan.dxf", "name": "period_1"}
    path = write_case(tmp_path, spec | {"periods": 5, "period_length": {1: 0.25, 5: 1}})
    start = read_plan(raymine.load(path), tmp_path / "run", complete=False, first_period=2)
    assert start.period.tolist() == np.array([0, 0, 4, 5, 5])[result.plan.period[1:]].tolist()
    assert np.array_equal(start.policy, result.plan.policy[[1, 1, 1, 1, 2]])
    assert command("solve problem.yaml --start run --start-period 2 --rounds 0 --out again").status == 0
    assert "Lower `start_period`" in command("solve problem.yaml --start run --start-period 9 --out again").err


def test_an_export_replaces_no_input(case, command, tmp_path):
    (tmp_path / "hill.csv").rename(tmp_path / "hill.dxf")
    case[0]["mines"]["pit"]["topography"] = "hill.dxf"
    write_case(tmp_path, case[0])
    assert "left as it is" in command("export run --problem problem.yaml --to hill.dxf").err
    assert ".dxf or .omf" in command("export run --problem problem.yaml --to plan.dwg").err


def test_phases_have_their_surfaces(command, tmp_path):
    spec = graded_spec(periods=4)
    spec["mines"]["pit"]["phases"] = {"of": "1 + (z < 35)"}
    write_case(tmp_path, spec, blocks=graded_blocks(), schedule="block,period\n0,0\n")
    command("export . --problem problem.yaml --to plan.dxf")
    faces = ezdxf.readfile(tmp_path / "plan.dxf").query("3DFACE[layer=='phase_1']")
    assert [[each.xyz for each in face.wcs_vertices()] for face in faces] == [
        [(-10, -10, 35), (230, -10, 35), (230, 230, 35), (-10, 230, 35)]
    ]


@pytest.mark.parametrize("seed", range(5))
def test_outlines_enclose_exactly_the_cells(seed):
    mask = np.random.default_rng(seed).random((9, 13)) < 0.5
    winding = np.zeros(mask.shape, int)
    for line in trace_outlines(mask):
        for (x, low), (_, high) in zip(line, np.roll(line, -1, axis=0), strict=True):
            winding[min(low, high) : max(low, high), :x] += np.sign(high - low)
    assert np.array_equal(winding, mask)
