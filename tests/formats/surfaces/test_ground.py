"""`topography`, `boundary`, `exclude` and `origin`, against arithmetic."""

import numpy as np
import pytest

import raymine
from raymine.formats.surfaces.heights import find_heights
from tests.cli.conftest import command as command
from tests.formats.surfaces.samples import CORNERS, STRINGS, SURFACES, list_drawn_surfaces, write_dxf

CUBE = dict(zip("zyx", (5 + 10 * np.indices((2, 2, 2)).reshape(3, -1)).tolist(), strict=True))
UNDER_THE_PLANE = [1000] * 4 + [125, 375] * 2
EVERY = SURFACES | list_drawn_surfaces()


@pytest.fixture
def read(read_mine):
    def read(files=None, table=CUBE, **keys):
        return read_mine(table, files, attributes={"tonnes": "volume", "metal": "tonnes / 10"}, **keys)

    return read


def tonnes_of(problem):
    assert problem.amounts[:, 0, 1] == pytest.approx(problem.amounts[:, 0, 0] / 10)
    return pytest.approx(problem.amounts[:, 0, 0].tolist(), abs=0.01)


@pytest.mark.parametrize("name", EVERY)
def test_every_format_cuts_the_same_shares(name, read):
    problem = read(EVERY, topography=name)
    assert (UNDER_THE_PLANE, problem.notes) == (tonnes_of(problem), ())


def test_check_gives_the_tonnes_that_each_key_removes(read, command):
    read(SURFACES | {"lease": "x,y\n0,0\n10,0\n10,20\n0,20\n"}, topography="ground.csv", boundary="lease.csv")
    out = " ".join(command("check problem.yaml").out.split())
    assert "3,000 tonnes, from 0 blocks above it and 4 that it cuts" in out and "2,750 tonnes in all" in out


def test_a_sub_block_is_cut_at_its_own_centre(read):
    table = "x,y,z,dx,dy,dz\n5,5,5,10,10,10\n2.5,5,15,5,10,10\n7.5,5,12.5,5,10,5\n7.5,5,17.5,5,10,5\n"
    assert tonnes_of(read(SURFACES, table, topography="ground.csv")) == [1000, 50 * (0.625 + 1.875)]


def test_origin_places_a_model_with_indices_that_count_downward(read):
    table = {"i": [3, 4] * 4, "j": [1, 1, 2, 2] * 2, "k": [8] * 4 + [7] * 4}
    problem = read(SURFACES, table, indices=["i", "j", "-k"], origin=[5, 5, 15], topography="ground.csv")
    assert tonnes_of(problem) == UNDER_THE_PLANE


def test_ground_below_the_sea_is_real(read):
    sunk = {"ground": {axis: [own[at] - 110 * (axis == "z") for own in CORNERS] for at, axis in enumerate("xyz")}}
    assert tonnes_of(read(sunk, CUBE | {"z": [z - 110 for z in CUBE["z"]]}, topography="ground.csv")) == UNDER_THE_PLANE


def draw_two(space):
    space.add_3dface(CORNERS, dxfattribs={"layer": "Survey"})
    space.add_3dface([(x, y, 2) for x, y, _ in CORNERS], dxfattribs={"layer": "design"})


def test_layers_that_cross_are_refused_until_one_is_named(read, refused):
    files = {"two.dxf": write_dxf(draw_two)}
    refused(lambda: read(files, topography="two.dxf"), "problem.yaml:10", "folds over itself", "`Survey`, `design`")
    assert tonnes_of(read(files, topography={"file": "two.dxf", "name": "survey"})) == UNDER_THE_PLANE
    refused(lambda: read(files, topography={"file": "two.dxf", "name": "surveyy"}), "two.dxf", "no", "`Survey`")


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.csv", "x,y,z\n8000,0,10\n8020,0,15\n8020,20,15\n", "misses the model"),
        ("a.csv", "x,y,z\n0,0,-5\n20,0,-5\n20,20,-5\n0,20,-5\n", "all blocks lie above it"),
        ("a.csv", "x,y,z\n0,0,110\n20,0,115\n20,20,115\n0,20,110\n9,9,-9\n", "add `no_data: [-9]`"),
        ("a.csv", "a,b,c\n0,0,1\n", "usual name for x"),
        ("a.dwg", b"AC1027\0\0\0\0\0", "Export it as DXF"),
        ("a.asc", SURFACES["ground.asc"][:-6], "3 heights for 2 by 2"),
        ("a.str", SURFACES["ground.str"][:-12], "lacks its last record"),
        ("a.dtm", SURFACES["ground.dtm"], "a.str"),
        ("a.dxf", SURFACES["face.dxf"][:-20], "damaged"),
    ],
)
def test_a_faulty_surface_is_named(name, content, words, read):
    with pytest.raises(raymine.InputError) as caught:
        read({name: content}, topography=name)
    assert words in str(caught.value)


def test_a_surface_is_never_extended(read):
    problem = read({"a": "x,y,z\n0,0,10\n10,0,12.5\n10,20,12.5\n0,20,10\n20,20,-9\n"}, topography="a.csv", no_data=[-9])
    assert tonnes_of(problem) == [1000] * 4 + [125, 1000] * 2
    assert "no-data points" in problem.notes[0] and "misses 2 of the model's 4 columns" in problem.notes[1]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", "x,y\n0,0\n10,0\n10,10\n0,10\n0,0\n10,10\n20,10\n20,20\n10,20\n"),
        ("a.csv", "polygon,x,y\nA,0,0\nA,12,0\nA,0,12\nB,8,20\nB,20,8\nB,20,20\nC,0,0\nC,12,0\nC,0,12\n"),
        ("a.str", STRINGS.format("1,0,2,0\n1,18,20,0\n1,20,18,0\n1,2,0,0\n1,0,2,0\n")),
        ("a.dxf", write_dxf(lambda space: [space.add_circle((at, at), 4) for at in (5, 15)])),
        (
            "a.dxf",
            write_dxf(
                lambda space: [
                    space.add_line(*own) for own in (((0, 0), (30, 20)), ((30, 20), (20, 30)), ((0, 0), (20, 30)))
                ]
            ),
        ),
    ],
)
def test_a_block_outside_every_polygon_is_never_mined(name, content, read):
    assert (read({name: content}, boundary=name).earliest == 0).tolist() == [True, False, False, True] * 2


def test_a_boundary_must_close(read, refused):
    files = {"a.dxf": write_dxf(lambda space: space.add_lwpolyline([(0, 0), (20, 0), (20, 20)]))}
    refused(lambda: read(files, boundary="a.dxf"), "problem.yaml:10", "no closed polygon", "closed line")


def test_excluded_blocks_hold_back_those_under_them_and_evaluate_says_so(read, tmp_path):
    read(exclude="x > 10 and y > 10 and z > 10", cash="tonnes")
    assert raymine.solve(tmp_path / "problem.yaml", rounds=1).objective == pytest.approx(4000 / 1.1)
    (tmp_path / "schedule.csv").write_text("XC,YC,ZC,PERIOD\n15,15,15,1\n")
    assert "it is excluded" in raymine.evaluate(tmp_path / "problem.yaml", tmp_path).violations[0]


@pytest.mark.parametrize("seed", range(3))
def test_heights_equal_scipys(seed):
    from scipy.interpolate import LinearNDInterpolator

    rng = np.random.default_rng(seed)
    points, plan = rng.uniform(0, 500, (300, 3)), rng.uniform(-50, 550, (2000, 2))
    expected, far = LinearNDInterpolator(points[:, :2], points[:, 2]), np.array([4.5e5, 7.1e6, 0])
    found = find_heights(points[expected.tri.simplices] + far, plan + far[:2])
    np.testing.assert_allclose(found, [expected(plan)] * 2, atol=0.01)


def test_a_public_wall_is_the_same_in_surpac_and_dxf(data, tmp_path):
    from raymine.formats.document import YamlLocation
    from raymine.formats.inputs import Inputs
    from raymine.formats.surfaces.surface import Surface

    spot = YamlLocation(Inputs(data / "surfaces" / "problem.yaml"), {})
    surpac, dxf, contours, shell = (
        Surface(spot, name, []) for name in ("wall.dtm", "wall.dxf", "contours.dxf", "pit_shell.dxf")
    )
    assert len(surpac.triangles) == 292
    np.testing.assert_allclose(surpac.triangles, dxf.triangles, atol=0.001)
    assert min(len(contours.triangles), len(shell.triangles)) > 1000
