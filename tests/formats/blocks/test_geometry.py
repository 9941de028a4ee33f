"""Rotated, rounded and sub-blocked models, each built from a known regular grid."""

import csv
import math
import re
import zlib
from xml.etree import ElementTree

import numpy as np
import pytest

import raymine
from raymine.errors import InputError
from tests.cases import write_table
from tests.formats.reading import by_row, needs

CORNER = np.array([512_345.0, 7_654_321.0, 400.0])


def placed(local, bearing):
    """Local coordinates in the world, where the grid's y axis has that bearing."""
    sin, cos = math.sin(math.radians(bearing)), math.cos(math.radians(bearing))
    return CORNER + np.asarray(local) @ np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


def columns(centres, **more):
    return {**dict(zip("xyz", np.transpose(centres).tolist(), strict=True)), **more}


def sparse_grid(rng, count=(14, 11, 4)):
    cells = np.argwhere(np.ones(count))
    return rng.permutation(cells[(rng.random(len(cells)) < 0.8) | (cells == 0).all(axis=1)])


@pytest.mark.parametrize("given", [False, True], ids=["size found", "size given"])
@pytest.mark.parametrize("saved", ["exact", "centimetres", "single precision"])
@pytest.mark.parametrize("bearing", [0, 0.8, -10, 23.4567, 36.87, 45, 70])
def test_a_grid_is_found_from_its_centres(read_mine, bearing, saved, given):
    cells, size = sparse_grid(np.random.default_rng(1)), np.array([12.5, 20, 6])
    centres = placed((cells + 0.5) * size, bearing)
    centres = {"exact": centres, "centimetres": centres.round(2), "single precision": centres.astype("f4")}[saved]
    table = columns(centres, cu=[1] * len(cells))
    problem = read_mine(table, block_size=size.tolist() if given else None, attributes={"v": "volume"})
    mine = problem.mines[0]
    assert sorted(mine.cells.shape) == [4, 11, 14]
    assert by_row(problem) == [[1500]] * len(cells)
    assert (mine.cells.rotation - bearing + 45) % 90 - 45 == pytest.approx(0, abs=0.05)
    assert np.abs(mine.cells.centres() - mine.position).max() < (0.5 if saved == "single precision" else 0.02)


def test_azimuths_of_slopes_are_from_north_on_a_rotated_grid(read_mine):
    """The grid's y axis points east, and only the east wall is flat enough to reach the next block."""
    table = columns(placed([[0, 0, 0], [0, 10, 10], [0, -10, 10], [10, 0, 10], [-10, 0, 10]], 90), cu=[1] * 5)
    problem = read_mine(table, rotation=90, slope={"0": 80, "90": 45, "180": 80, "270": 80})
    assert needs(problem)[0] == [1]


def test_a_rotated_grid_without_positions(read_mine):
    problem = read_mine("cu\n1\n2\n3\n4\n", grid={"origin": CORNER.tolist(), "count": [2, 2, 1]}, rotation=30)
    assert problem.mines[0].position == pytest.approx(placed([[0, 0, 0], [10, 0, 0], [0, 10, 0], [10, 10, 0]], 30))


def test_indices_may_count_downward(read_mine):
    assert needs(read_mine("i,j,k,cu\n1,1,1,1\n1,1,2,1\n", indices=["i", "j", "-k"])) == {0: [], 1: [0]}


@pytest.mark.parametrize("bearing", [0, 20])
def test_strays_and_duplicates_are_all_reported_with_their_lines(read_mine, bearing):
    local = (np.argwhere(np.ones((10, 10, 3))) + 0.5) * 10
    local[[4, 70], 0] += 3
    local[99, 1] += 3004
    local[200] = local[10]
    with pytest.raises(raymine.InputError) as refusal:
        read_mine(columns(placed(local, bearing).round(3), cu=[1] * 300), block_size=None)
    found = re.findall(r"blocks.csv:(\d+): (`.` is off the grid of spacing 10|a duplicate)", str(refusal.value))
    assert [(line, cause[:3]) for line, cause in found] == [("6", "`x`"), ("101", "`y`"), ("202", "a d")]
    assert "(line 72)" in str(refusal.value)


def sub_blocked(rng, bearing=0.0, split=0.5):
    """A table, and each row's parent cell, for parents of 12 by 18 by 6 that are cut in halves and thirds."""
    rows = []
    for cell in np.argwhere(np.ones((5, 4, 3))):
        cuts = rng.integers(1, 4, 3) if rng.random() < split else np.ones(3, int)
        rows += [
            (*cell, *((cell + (part + 0.5) / cuts) * [12, 18, 6]), *([12, 18, 6] / cuts))
            for part in np.argwhere(np.ones(cuts))
        ]
    rows = rng.permutation(rows)
    sizes = dict(zip(["XINC", "YINC", "ZINC"], rows[:, 6:].T.tolist(), strict=True))
    values = {name: rng.uniform(1, 3, len(rows)).round(3).tolist() for name in ("sg", "cu_1", "cu_2")}
    return columns(placed(rows[:, 3:6], bearing).round(3), **sizes, **values), rows[:, :3].astype(int)


METAL = {"realisations": 2, "attributes": {"tonnes": "sg * volume", "metal": "tonnes * cu / 100"}}


@pytest.mark.parametrize(("bearing", "split", "size"), [(0, 0.5, None), (-17, 0.5, None), (0, 1, [12, 18, 6])])
def test_sub_blocks_keep_their_tonnes_and_metal(read_mine, bearing, split, size):
    table, parents = sub_blocked(np.random.default_rng(2), bearing, split)
    expected = np.zeros((3, 4, 5, 2, 2))
    for row, (x, y, z) in enumerate(parents):
        tonnes = table["sg"][row] * table["XINC"][row] * table["YINC"][row] * table["ZINC"][row]
        expected[z, y, x] += [[tonnes, tonnes * table[grade][row] / 100] for grade in ("cu_1", "cu_2")]
    problem = read_mine(table, block_size=size, **METAL)
    assert problem.amounts == pytest.approx(expected.reshape(-1, 2, 2), rel=1e-12)
    assert problem.notes == ()


HALVES = "x,y,z,dx,dy,dz,sg,cu,rock,code\n2.5,5,5,5,10,10,1,4,OX,10\n7.5,5,5,5,10,10,3,0,SUL,30\n"


@pytest.mark.parametrize(
    "where", ["cu == 0", "0.99 < cu < 1.01", "rock == 'SUL'", "code == 30", "tonnes > 1999", "volume > 999"]
)
def test_a_parent_has_the_mean_grade_and_the_code_of_most_mass(read_mine, where):
    materials = {"a": {"where": where, "to": "n", "clusters": 1, "by": ["cu"]}, "b": {"to": "n"}}
    problem = read_mine(HALVES, top={"nodes": {"n": {}}}, attributes={"tonnes": "sg * volume"}, materials=materials)
    assert (problem.material.tolist(), problem.features[0].tolist()) == ([[0]], [[1]])


@pytest.mark.parametrize(
    ("row", "cause", "remedy"),
    [
        ("2.5,5,5,5,10,10", "a duplicate block", "Remove one"),
        ("5,5,5,10,10,10", "sub-blocks overlap", "a parent that is given with its sub-blocks"),
        ("20,5,5,5,10,10,1,1,OX,1\n35,5,5,10,10,10", "reaches beyond its parent of 10 along `x`", "`block_size`"),
        ("15,5,5,0,10,10", "`dx` is 0", "Give every block a size"),
    ],
)
def test_bad_sub_blocks_are_refused(read_mine, refused, row, cause, remedy):
    refused(lambda: read_mine(f"{HALVES}{row},1,1,OX,1\n"), "blocks.csv:4", cause, remedy)


def test_parents_that_no_block_shows_are_said_to_be_inferred(read_mine):
    assert "no block is a whole parent along x" in read_mine(HALVES).notes[0]


def test_sub_blocks_without_sizes_are_not_taken_for_a_fine_grid(read_mine, refused):
    parents = [[20 * x + 10, 20 * y + 10, 10] for x in range(3) for y in range(3) if (x, y) != (1, 1)]
    parts = [[x, y, z] for x in (25, 35) for y in (25, 35) for z in (5, 15)]
    table = columns(parents + parts, cu=[1] * 16)
    refused(lambda: read_mine(table, block_size=None), "problem.yaml:5", "hardly any blocks touch", "size columns")


def read_vtu(path):
    head, _, data = path.read_bytes().partition(b'<AppendedData encoding="raw">_')
    arrays = {}
    for tag in ElementTree.fromstring(head + b"</VTKFile>").iter("DataArray"):
        start = int(tag.get("offset"))
        assert np.frombuffer(data, "<u8", 1, start) == 1  # one packed piece
        values = np.frombuffer(zlib.decompressobj().decompress(data[start + 32 :]), tag.get("type").lower())
        arrays[tag.get("Name")] = values
    return arrays


def test_a_run_joins_back_onto_a_rotated_sub_blocked_file(read_mine, refused, tmp_path):
    table, parents = sub_blocked(np.random.default_rng(3), 25)
    problem = read_mine(table, block_size=None, cash="metal", **METAL)
    period = np.array([0, 2, 1])[parents[:, 2]]
    given = {"x": table["x"][::-1], "y": table["y"][::-1], "z": table["z"][::-1], "period": period[::-1].tolist()}
    write_table(tmp_path / "plan/schedule.csv", given)
    result = raymine.evaluate(problem, tmp_path / "plan", out=tmp_path / "run")
    with (tmp_path / "run/schedule.csv").open() as file:
        written = [[float(row[name]) for name in ("block", "x", "y", "z", "period")] for row in csv.DictReader(file)]
    assert written == np.column_stack([range(len(period)), table["x"], table["y"], table["z"], period]).tolist()
    assert raymine.evaluate(problem, tmp_path / "run").objective == result.objective > 0

    vtu = read_vtu(tmp_path / "run/schedule.vtu")
    boxes = vtu["points"].reshape(-1, 3)[vtu["connectivity"].reshape(-1, 8)]
    corners = [[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    assert boxes == pytest.approx(placed((parents[vtu["block"], None] + corners) * [12, 18, 6], 25), abs=0.01)
    assert vtu["period"].tolist() == period[vtu["block"]].tolist()
    assert vtu["mean metal"] == pytest.approx(problem.amounts[:, :, 1].mean(axis=1), rel=1e-6)

    part = next(row for row in range(len(period)) if table["XINC"][row] < 12 and period[row] == 1)
    for rows, cause in (({part: 1}, "for only some"), (dict(enumerate(period)) | {part: 2}, "more than one `period`")):
        write_table(tmp_path / "plan/schedule.csv", {"block": list(rows), "period": list(rows.values())})
        with pytest.raises(raymine.InputError, match=cause):
            raymine.evaluate(problem, tmp_path / "plan")


def test_names_that_look_like_formulas_survive_a_run_folder(read_mine, tmp_path):
    nodes = {"=cmd|a": {"cash": "cu"}, "@b": {"cash": "2 * cu"}}
    materials = {"+ore": {"to": list(nodes), "clusters": 2, "by": ["-cu"]}}
    problem = read_mine(top={"nodes": nodes}, materials=materials)
    result = raymine.solve(problem, rounds=0, islands=1, out=tmp_path / "run", tracking=False)
    cells = [cell for path in (tmp_path / "run").glob("*.csv") for row in csv.reader(path.open()) for cell in row]
    assert {"'@b", "'=cmd|a", "'+ore", "'-cu"} <= set(cells)
    assert [cell for cell in cells if re.match(r"[=+@]|-\D", cell)] == []
    assert raymine.evaluate(problem, tmp_path / "run").objective == result.objective > 0


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("5,5,,10,10,10,1", "`z` is blank"),
        ("5,5,top,10,10,10,1", "`z` is not a number"),
        ("5,5,5,10,10,,1", "`dz` is blank"),
    ],
)
def test_a_faulty_position_that_an_expression_uses_gets_one_message(row, said, read_mine):
    table = f"x,y,z,dx,dy,dz,cu\n15,5,-99,10,10,10,1\n{row}\n"
    with pytest.raises(InputError, match=f"blocks.csv:3: {said}") as refusal:
        read_mine(table, attributes={"cost": "z * dz"})
    assert len(str(refusal.value).splitlines()) == 1
