"""From an export to a plan, as a new user gets there."""

import json
import re
from pathlib import Path

import pytest

import raymine
from tests.cases import write_table

ANSWERS = {
    **{"periods": 2, "discount_rate": 0.1, "angle": 45, "max": 1e9, "tonnes": 5400, "rock_density": 2.7},
    **{"mining_cost": 2, "processing_cost": 10, "price": 5000, "recovery": 0.9, "block_size": 10, "revenue": 7},
    **{"origin": [0, 0, 0], "count": [2, 1, 1], "columns": "[x, y, z, cu]"},
}
EXPORT = "Pit 7\nXC;YC;ZC;XINC;YINC;ZINC;SG;ROCK;Cu % {1};Cu % {2}\n" + "".join(
    f"{x};5;{z};10;10;10;2,7;OX;{grades}\n" for x, z, grades in [(5, 5, "1;2"), (15, 5, "0,5;-99"), (5, 15, "0;0")]
)


def fill_in(path="problem.yaml"):
    def answer(match):
        return f"{match[0]} {ANSWERS[re.sub('.*_(?=price|recovery)', '', match[1])]}"

    Path(path).write_text(re.sub(r"(\w+):(?= +# FILL IN)", answer, Path(path).read_text()))


def test_an_export_becomes_a_plan(command, tmp_path):
    write_table(tmp_path / "data/export.csv", EXPORT)
    started = command("init data/export.csv")
    assert (started.status, started.err) == (0, "")
    blank = command("check problem.yaml")
    assert (blank.status, blank.err.count("Fill it in")) == (2, 9)
    assert "its 9 lines marked FILL IN" in started.out
    fill_in()
    checked = command("check problem.yaml")
    assert (checked.status, checked.err) == (0, "")
    shown = " ".join(checked.out.split())
    for said in (
        "text separated by semicolons, decimal commas, names on line 2, 3 rows",
        "centres `XC`, `YC`, `ZC`; sizes `XINC`, `YINC`, `ZINC`",
        "2 x 1 x 2 cells of 10 x 10 x 10",
        "x 5 to 15, y 5 to 5, z 5 to 15",
        "`Cu % {1}` to `Cu % {2}` (2 realisations): 0 to 2",
        "cu_t 47.25 40.5 to 54 0 to 54",
        "ore blocks 1.5 1 to 2 tonnes 4,050 2,700 to 5,400",
        "mill.capacity.tonnes 4,050 at 5,400 a period is 0.8 periods",
    ):
        assert said in shown
    assert command("solve problem.yaml --out run --rounds 1 --islands 1 --no-tracking").status == 0
    cash = 47.25 * 0.9 * 5000 - 10 * 4050 - 2 * 8100
    assert json.loads(Path("run/summary.json").read_text())["objective"] == pytest.approx(cash / 1.1)


@pytest.mark.parametrize(
    ("table", "totals"),
    [
        ("i,j,k,density,au,cu\n1,1,1,2,3,4\n", {"tonnes": 2000, "au_g": 6000, "cu_t": 80}),
        ("x,y,z,dx,dy,dz,density,tons,au\n0,0,0,40,40,40,0.08,100,0.02\n", {"tonnes": 100, "au_oz": 2}),
        ("x,y,z,Cu ppm,cu_var\n0,0,0,5000,1\n", {"tonnes": 2700, "cu_t": 13.5}),
        ("t\n1 1 1 1 0 0 0 10 10 10 2\nvalue\n1\n3\n", {"tonnes": 2700, "metal_t": 54}),
        ("t\n1\nzn\n1\n3\n", {"tonnes": 5400, "zn_t": 108}),
        ("0 0 0 1\n", {"tonnes": 2700, "revenue": 7}),
        ("x,y,z,\"cu: {a}  # b, 'c'\"\n0,0,0,1\n", {"tonnes": 2700, "cu_t": 27}),
    ],
    ids=["indices", "feet", "ppm", "stacked", "no grid", "no header", "an awkward name"],
)
def test_the_starting_file_reads_its_blocks(command, tmp_path, table, totals):
    write_table(tmp_path / "blocks.txt", table)
    assert command("init blocks.txt --out case/a.yaml").status == 0
    fill_in("case/a.yaml")
    problem = raymine.load("case/a.yaml")
    assert dict(
        zip(problem.flowsheet.attributes, problem.amounts.sum(axis=0).mean(axis=0), strict=True)
    ) == pytest.approx(totals)


def test_init_names_faults_of_the_file_and_overwrites_nothing(command, tmp_path):
    write_table(tmp_path / "export.csv", EXPORT + EXPORT.splitlines()[2])
    status, _, err = command("init export.csv")
    assert (status, "export.csv:6: a duplicate block" in err) == (0, True)
    Path("problem.yaml").write_text("mine")
    assert command("init export.csv").status == 2
    assert Path("problem.yaml").read_text() == "mine"
