"""Files that could be misread in silence: no-data codes, spreadsheets' errors and packages' habits."""

import io

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

import raymine
from raymine.formats.problem.template import write_starter
from raymine.geostat.deposit import read_samples
from raymine.geostat.spec import read_spec
from tests.cases import write_case, write_table

ROW = {"x": [5, 15, 25, 35], "y": [5] * 4, "z": [5] * 4}


def values_of(problem):
    return problem.amounts[:, 0, 0].tolist()


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("cu", [-9, 1, 2, 0]),
        ("Au_ppm", [-1, 1, 2, 0]),
        ("SG", [-2, 1, 2, 0]),
        ("g", [-9, 1, 2, 0]),
        ("cu", [-9, 1, 2, -0.01]),
    ],
)
def test_a_negative_that_stands_apart_stops_the_run_until_it_is_settled(name, values, read_mine, refused):
    def read(**keys):
        return read_mine(ROW | {name: values}, attributes={"a": f"1 * {name}"}, **keys)

    refused(read, "blocks.csv:2", "stands apart", f"no_data: [{values[0]}]")
    assert values_of(read(missing={name: "keep"})) == pytest.approx(values)
    assert values_of(settled := read(missing={name: 7}, no_data=[values[0]])) == pytest.approx([7, *values[1:]])
    assert (settled.notes, "stands apart" in read(missing={name: 7}).notes[0]) == ((), True)


@pytest.mark.parametrize(
    ("name", "values"),
    [("value", [-9, -9, 50, 0]), ("cu_nsr", [-1, -1, 5, 9]), ("p", [-2, -2, 3, 1]), ("cu", [-1, -0.4, 1, 2])],
)
def test_real_negatives_are_read_as_they_are(name, values, read_mine):
    assert values_of(read_mine(ROW | {name: values}, attributes={"a": f"1 * {name}"})) == pytest.approx(values)


def test_a_header_states_its_default(read_mine):
    table = "x,y,z,a,b\nVariable defaults:,,,-5,1\n5,5,5,-5,1\n15,5,5,2,1\n"
    assert values_of(read_mine(table, attributes={"c": "a + b"}, missing={"a": 0})) == [1, 3]


@pytest.mark.parametrize("name", ["cu", "cu__real"])
def test_sgems_counts_from_0_and_has_its_grid_in_its_title(name, read_mine, refused):
    def read(count):
        table = "pit (2x1x1)\n3\ncu__real0\ncu__real1\ncu__real2\n1 2 3\n4 5 -9966699\n"
        grid = {"origin": [0, 0, 0], "count": count}
        return read_mine(table, attributes={"a": name}, realisations=3, grid=grid, missing={name: 0})

    assert read([2, 1, 1]).amounts[..., 0].tolist() == [[1, 2, 3], [4, 5, 0]]
    with pytest.raises(raymine.InputError, match=r"differs from the \[2, 1, 1\]"):
        read([1, 2, 1])


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in [list(table), *zip(*table.values(), strict=True)]:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(("cell", "remedy"), [("#DIV/0!", "Correct the formula"), ("=A2/5", "save it again")])
def test_a_spreadsheets_fault_is_no_blank(cell, remedy, read_mine, refused):
    content = workbook(model=ROW | {"cu": [1, 2, cell, 4]})
    refused(lambda: read_mine(content, missing={"cu": 0}), "blocks.csv:4", "is not a number", remedy)


def test_single_precision_keeps_to_its_cut_off_beside_a_binary_column(read_mine):
    file, columns = io.BytesIO(), {"au": pa.array([0.7, 0.69, 0.1, 1], pa.float32()), "shape": [b"\xff\x01"] * 4}
    parquet.write_table(pa.table(ROW | columns), file)
    assert values_of(read_mine(file.getvalue(), attributes={"ore": "au >= 0.7"})) == [1, 0, 0, 1]


@pytest.mark.parametrize("split", [(3, 3, 3), (5, 5, 5), (3, 3, 1)])
def test_sub_blocks_with_no_sizes_are_named(split, read_mine):
    parents = 15.0 * np.indices((4, 3, 3)).reshape(3, -1).T
    parts = ((np.indices(split).reshape(3, -1).T + 0.5) / split - 0.5) * 15
    table = dict(zip("xyz", np.vstack([parents[3:], *(parts + own for own in parents[:3])]).T.tolist(), strict=True))
    assert "Sub-blocks need size columns" in "".join(read_mine(table, attributes={"a": 1}, block_size=None).notes)


def test_a_dipping_datamine_model_and_a_closed_format_are_named(read_mine, refused):
    fields = {"ANGLE1": [40] * 4, "ANGLE2": [30] * 4, "ROTAXIS1": [3] * 4, "ROTAXIS2": [1] * 4, "cu": [1] * 4}
    refused(lambda: read_mine(ROW | fields), "blocks.csv:2", "dips by 30", "upright")
    assert "turn the model by 40" in read_mine(ROW | fields | {"ANGLE2": [0] * 4}).notes[0]
    refused(lambda: read_mine(b"TBMS2.0\0\1\2", blocks="a.bmf"), "a.bmf", "Vulcan block model", "OMF or CSV")


@pytest.mark.parametrize("mass", ["tonne", "Block Tonnes", "TONELADAS", "weight"])
def test_init_finds_the_mass_and_the_centres_and_marks_its_guesses(mass, tmp_path):
    cells = dict(zip("XYZ", (1 + np.indices((3, 2, 2)).reshape(3, -1)).tolist(), strict=True))
    centres = {f"{axis}C": [10 * each - 5 for each in own] for axis, own in cells.items()}
    write_table(tmp_path / "blocks.csv", cells | centres | {mass: [9] * 12, "cu": [1] * 12})
    write_starter(tmp_path / "blocks.csv", tmp_path / "problem.yaml")
    guesses = [line for line in (tmp_path / "problem.yaml").read_text().splitlines() if "# CHECK" in line]
    assert all(any(words in line for line in guesses) for words in ("[XC, YC, ZC]", "[10, 10, 10]", f"`{mass}` is 9"))


HOLES = {
    "collars": {"Hole ID": ["A", "B"], "x": [0, 20], "y": [0, 0], "z": [100, 102]},
    "surveys": {"Hole ID": ["A", "B", "C"], "depth": [0] * 3, "AZM": [0] * 3, "dip": [90, 90.000002, 90]},
    "assays": {"Hole ID": list("AABB"), "from": [0, 2] * 2, "to": [2, 4] * 2, "cu": [1, "<0.02", -9, 3]},
}


def read_holes(folder, sheets=HOLES, **keys):
    spec = {"format": 1, "holes": {name: {"file": "holes.xlsx", "name": name} for name in sheets}, "variables": "cu"}
    spec["grid"] = {"origin": [0, 0, 90], "size": [10, 10, 4], "count": [3, 1, 3]}
    path, notes = write_case(folder, spec | keys, **{"holes.xlsx": workbook(**sheets)}), []
    return read_samples(*read_spec(path), notes), notes


def test_holes_from_the_sheets_of_one_workbook(tmp_path):
    for keys, remedy in (({}, "below_detection"), ({"below_detection": 0.5}, r"no_data: \[-9\]")):
        with pytest.raises(raymine.InputError, match=remedy):
            read_holes(tmp_path, **keys)
    samples, notes = read_holes(tmp_path, below_detection=0.5, no_data=[-9])
    assert samples.grades[:, 0] == pytest.approx([1, 0.01, 3])
    assert samples.positions == pytest.approx(np.array([[0, 0, 99], [0, 0, 97], [20, 0, 99]]))
    assert any("no collar" in note and "`C`" in note for note in notes)


def test_a_collar_far_below_the_others_is_a_code(tmp_path):
    with pytest.raises(raymine.InputError, match="the height is -9"):
        read_holes(tmp_path, HOLES | {"collars": HOLES["collars"] | {"z": [100, -9]}})
