import numpy as np
import pytest

from raymine.errors import InputError
from raymine.geostat.deposit import read_samples
from raymine.geostat.desurvey import composite, desurvey, directions
from raymine.geostat.layers import Surface, thicknesses
from raymine.geostat.spec import read_spec

GRID = "grid: {origin: [0, 0, 0], size: [10, 10, 10], count: [9, 9, 9]}\n"
TABLES = {
    "collars": "hole,x,y,z\n01,0,0,100\n1,50,0,100\n",
    "surveys": "hole,at,az,dip\n01,0,90,-30\n1,0,0,-90\n",
    "assays": "hole,from,to,cu\n01,0,1,1\n01,1,4,3\n01,4,8,\n1,0,4,-99\n1,4,8,0\n",
}


def read(folder, text):
    (folder / "spec.yaml").write_text(f"format: 1\n{GRID}{text}")
    return read_samples(*read_spec(folder / "spec.yaml"), notes := []), notes


def read_tables(folder, more="", rest="", **tables):
    for name, text in (TABLES | tables).items():
        (folder / f"{name}.csv").write_text(text)
    holes = f"collars: collars.csv, surveys: surveys.csv, assays: assays.csv, composite: 4{more}"
    return read(folder, f"holes: {{{holes}}}\nvariables: [cu]\n{rest}")


def test_minimum_curvature_follows_a_circle_and_then_runs_straight():
    stations, turned = np.array([0, 20 * np.pi, 50 * np.pi]), np.array([0.1, 0.7, np.pi / 2])
    headings = directions(np.full(3, 90), np.array([90, 54, 0]))
    found = desurvey(stations, headings, np.r_[100 * turned, 50 * np.pi + 7])
    circle = 100 * np.column_stack([1 - np.cos(turned), 0 * turned, -np.sin(turned)])
    assert found == pytest.approx(np.vstack([circle, [107, 0, -100]]))
    assert desurvey(np.array([30.0]), directions([0], [30]), np.array([10.0]))[0] == pytest.approx([0, 75**0.5, -5])


def test_composites_weigh_by_length_and_skip_what_was_not_assayed():
    grades = np.array([[1, 2], [np.nan, 4], [5, np.nan], [np.nan, 8]])
    middles, means = composite(np.array([0.0, 1, 2, 5]), np.array([1.0, 2, 5, 8]), grades, 4.2)
    assert middles.tolist() == [2, 6]
    assert means == pytest.approx(np.array([[11 / 3, 3], [np.nan, 8]]), nan_ok=True)


def test_unassayed_is_not_zero_unless_the_spec_says_so(tmp_path):
    samples, notes = read_tables(tmp_path)
    assert samples.holes == ["01", "1"]
    assert samples.positions == pytest.approx(np.array([[3**0.5, 0, 99], [50, 0, 94]]))
    assert samples.grades.ravel().tolist() == [2.5, 0]
    assert "`cu`: -99 or blank in 2 of 5 rows, which is read as not assayed." in notes
    assert read_tables(tmp_path, rest="missing: {CU: 0}")[0].grades.ravel().tolist() == [2.5, 0, 0, 0]


@pytest.mark.parametrize(("down", "heights"), [("both", [99, 94]), ("negative", [101, 94]), ("positive", [99, 106])])
def test_dips_of_both_signs(down, heights, tmp_path):
    samples, _ = read_tables(tmp_path, f", down: {down}", surveys=TABLES["surveys"].replace("-30", "30"))
    assert samples.positions[:, 2] == pytest.approx(heights)


def test_overlaps_may_be_trimmed(tmp_path):
    samples, _ = read_tables(tmp_path, ", overlaps: trim", assays="hole,from,to,cu\n1,0,3,1\n1,1,2,9\n1,2,4,5\n")
    assert samples.grades.tolist() == [[2]]


@pytest.mark.parametrize(
    ("table", "line", "message"),
    [
        ("assays", "01,3,5,1", r"assays.csv:4: the interval overlaps another of its hole here and in 1 more row"),
        ("assays", "7,0,5,1", r"assays.csv:7: hole `7` has no collar"),
        ("assays", "1,9,9,1", r"assays.csv:7: the interval does not end below"),
        ("assays", "1,9,,1", r"assays.csv:7: `to` has no value"),
        ("assays", ",9,10,1", r"assays.csv:7: the hole has no name"),
        ("assays", "1,9,10,<0.01", r"assays.csv:7: `cu` is not a number"),
        ("surveys", "1,9,0,60", r"surveys.csv:4: dips have both signs.*`down: both`"),
        ("surveys", "1,9,0,-120", r"surveys.csv:4: the dip is beyond 90"),
        ("surveys", "1,0,0,-60", r"surveys.csv:4: a hole has two directions"),
        ("collars", "1,51,0,100", r"collars.csv:4: hole `1` has a second collar"),
        ("collars", "2,5e7,0,100", r"collars.csv:4: the position is far from the rest"),
    ],
)
def test_a_fault_in_the_tables_is_named(table, line, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_tables(tmp_path, **{table: TABLES[table] + line})


def test_thicknesses_are_depths_under_the_ground(tmp_path):
    logs = {"A": "LLSSSB", "B": "SSSSB", "C": "LLLSS", "D": "LSSBSSBB"}
    rows = [f"{hole},{at},{at + 1},1,{rock}" for hole, log in logs.items() for at, rock in enumerate(log)]
    samples, _ = read_tables(
        tmp_path,
        rest="domains: {column: rock, layers: [l, s, b]}",
        collars="hole,x,y,z\nA,0,0,100\nB,10,0,105\nC,20,0,110\nD,30,0,115\n",
        surveys="hole,at,az,dip\nA,0,90,30\n",
        assays="\n".join(["hole,from,to,cu,rock", *rows]),
    )
    slope = Surface(np.array([(x, y, 100 + x / 2) for x in (-50, 50) for y in (-50, 50)]))
    _, whole, least = thicknesses(samples.logs, slope, 3)
    gained = 0.5 + 0.75**0.5 / 2  # in depth, by a metre of the hole that runs into the slope
    assert whole == pytest.approx(np.array([[2 * gained, 3 * gained], [0, 4], [3, np.nan], [1, 5]]), nan_ok=True)
    assert least[2, 1] == pytest.approx(2)
    assert np.isnan(least).sum() == 7


def test_vales_holes(data, tmp_path):
    folder = data / "samples" / "vale_iron"
    keys = ["surveys", "assays", "collars"]
    holes = "".join(f"  {key}: {folder / 'assays.csv'}\n" for key in keys)
    text = f"hole_id: FURO\nvariables: [FE, SI]\nholes:\n  interval: [DE, ATE]\n  station: [PROF, AZ, DIP]\n{holes}"
    with pytest.raises(InputError, match=r"collar.csv:9: the position is far from the rest here and in 53 more"):
        read(tmp_path, text.removesuffix("assays.csv\n") + "collar.csv\n")
    with pytest.raises(InputError, match="dips have both signs"):
        read(tmp_path, text)
    with pytest.raises(InputError, match="overlaps another of its hole here and in 15 more"):
        read(tmp_path, text + "  down: both\n")
    samples, _ = read(tmp_path, text + "  down: both\n  overlaps: trim\n  composite: 10\n")
    assert len(samples.holes) == 365
    assert (samples.positions[:, 2] < samples.logs.collars[samples.hole, 2]).all()
    assert 0 <= np.nanmin(samples.grades) <= np.nanmax(samples.grades) < 70
    table = np.genfromtxt(folder / "assays.csv", delimiter=",", names=True, usecols=("DE", "ATE", "FE"))
    mean = np.average(table["FE"], weights=(table["ATE"] - table["DE"]) * (table["FE"] > 0))
    assert np.nanmean(samples.grades[:, 0]) == pytest.approx(mean, rel=0.01)
