"""Every command repeats the reader's warnings, and knows of walls at the model's edge."""

import itertools
import json

import numpy as np
import pytest

import raymine
from tests import oracle
from tests.cases import write_case
from tests.marks import slow
from tests.oracle.reading import read_rows

QUICK = "--rounds 0 --no-tracking"
SOLVE = f"{QUICK} --islands 1"
HOLE = "there is a hole under this block"
WALLS = "in west leave the model's sides below the ground, so the pit ends in vertical walls: west 40 high (10 blocks)."


def write_mines(folder, name="problem.yaml", **keys):
    """Two mines with ore on their floors: `west` has it against that side, and `middle` has room for its walls."""
    cells = [cell for cell in itertools.product(range(7), range(7), range(4)) if cell != (6, 6, 1)]
    mines, tables = {}, {}
    for mine, ore in (("west", [(0, 3, 0), (3, 3, 2)]), ("middle", [(3, 3, 0)])):
        tables[mine] = {axis: [10 * cell[at] for cell in cells] for at, axis in enumerate("xyz")}
        tables[mine] |= {f"g_{number}": [(90 + number) * (cell in ore) for cell in cells] for number in (1, 2, 3)}
        mines[mine] = {"blocks": f"{mine}.csv", "realisations": 3, "holdout": 1, "slope": 45, "cash": "metal - tonnes"}
        mines[mine] |= {"attributes": {"tonnes": 1, "metal": "g"}} | keys
    path = write_case(folder, {"format": 1, "periods": 2, "discount_rate": 0.1, "mines": mines}, **tables)
    return path.rename(folder / name)


def notes_of(path):
    return " ".join(json.loads(path.read_text())["notes"])


def mined(run):
    return {(row["mine"], int(row["block"])) for row in read_rows(run / "schedule.csv") if row["period"] != "0"}


def test_every_command_repeats_the_warnings(command, tmp_path):
    path = write_mines(tmp_path)
    assert command("check problem.yaml").err.count(HOLE) == 2
    for line, summary in (
        ("pit problem.yaml --out pit", "pit/summary.json"),
        ("evaluate problem.yaml --plan pit --out valued", "valued/summary.json"),
        (f"solve problem.yaml {SOLVE} --out run", "run/summary.json"),
        (f"study stochastic problem.yaml {QUICK} --workers 1 --out study", "study/study.json"),
    ):
        status, out, err = command(line)
        assert status == 0
        for text in (err, notes_of(tmp_path / summary)):
            assert (text.count(HOLE), text.count(WALLS), text.count("`edges: closed`")) == (2, 1, 1), line
        assert HOLE not in out
    runs = list((tmp_path / "study/runs").glob("*/summary.json"))
    assert f"Walls are left in {len(runs)} of {len(runs)} runs" in err
    assert all(HOLE in notes_of(run) and WALLS in notes_of(run) for run in runs)
    solved = raymine.solve(path, rounds=0, islands=1, tracking=False)
    for result in (solved, raymine.evaluate(path, solved.plan)):
        assert [sum(words in note for note in result.notes) for words in (HOLE, WALLS)] == [2, 1]
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert "leaves vertical walls up to 40 high" in page
    assert "keeps every slope" not in page


@slow
def test_closed_edges_hold_in_every_command(command, tmp_path):
    path = write_mines(tmp_path, "closed.yaml", edges="closed")
    write_mines(tmp_path)
    command("pit problem.yaml --out walled")
    checked = command("check closed.yaml").out
    assert checked.count("`edges: closed`: 111 of 195 blocks are never mined, with 56.9 % of tonnes") == 2

    status, _, err = command("evaluate closed.yaml --plan walled --out valued")
    assert status == 3
    assert "`edges: closed` is broken: block 12 of west at (0, 30, 0) is mined in period 1, but its cone leaves" in err
    assert "The same goes for 9 more blocks." in err
    assert oracle.value(path, tmp_path / "valued").broken == {"west.earliest"}
    assert command(f"solve closed.yaml {SOLVE} --fix-schedule walled/schedule.csv --out fixed").status == 3

    assert "walls" not in command("pit closed.yaml --out pit").err
    assert sum(mine == "west" for mine, _ in mined(tmp_path / "pit")) == 6
    for options in ("", "--start walled", "--resume"):
        status, _, err = command(f"solve closed.yaml {SOLVE} {options} --out run")
        assert (status, "walls" in err) == (0, False)
        assert mined(tmp_path / "run") == mined(tmp_path / "pit")
        assert oracle.value(path, tmp_path / "run").feasible
    assert "keeps every slope" in (tmp_path / "run/report.html").read_text(encoding="utf-8")
    status, _, err = command(f"solve problem.yaml {SOLVE} --resume --out run")
    assert (status, "slopes" in err) == (2, True)

    assert command(f"study stochastic closed.yaml {QUICK} --workers 1 --out study").status == 0
    assert [mined(run) for run in (tmp_path / "study/runs").iterdir()] == [mined(tmp_path / "pit")] * 2


@pytest.mark.parametrize("line", ["pit", f"solve {SOLVE}"])
def test_a_mine_that_stays_shut_names_its_ban(line, command, tmp_path):
    write_mines(tmp_path, edges="closed", slope=10)
    status, _, err = command(f"{line} problem.yaml --out run")
    assert (status, mined(tmp_path / "run")) == (0, set())
    assert "Nothing is mined in west, where `edges: closed` bans 146 of 195 blocks." in err


def test_init_offers_the_key_and_doubts_a_stray_block(command, tmp_path):
    x, y, z = np.append(np.indices((4, 4, 4)).reshape(3, -1), [[300], [0], [0]], axis=1).tolist()
    write_case(tmp_path, {}, blocks={"x": x, "y": y, "z": z, "cu": [1] * len(x)})
    assert "a block lies far from all the others" in command("init blocks.csv --out new.yaml").err
    assert "edges: open" in (tmp_path / "new.yaml").read_text()
