"""The commands as a user meets them: what they print, write and exit with."""

import json
import re
from pathlib import Path

import pytest
import typer

from raymine.cli import options
from raymine.cli.main import app
from raymine.examples import NAMES
from raymine.methods import METHODS
from tests.cases import write_table
from tests.marks import slow
from tests.search.small import bench, mine, periods_in, small_case

MILL = {"cash": "metal - tonnes"}
SOLVE = "solve problem.yaml --out run --rounds 1 --islands 1 --no-tracking"


def summary(folder="run"):
    return json.loads(Path(folder, "summary.json").read_text())


@pytest.mark.parametrize("name", NAMES)
@slow
def test_an_example_goes_through_every_command(name, command):
    assert command(f"example {name} .").status == 0
    checked = command("check problem.yaml")
    assert (checked.status, checked.err) == (0, "")
    assert "periods" in checked.out
    assert command("pit problem.yaml --out pit").status == 0
    assert set(periods_in(Path("pit"))) == ({0} if name in ("nickel", "iron") else {0, 1})  # piles only; no revenue
    solved = command("solve problem.yaml --out run --rounds 0 --seed 3 --no-tracking")
    assert solved.status == 0
    assert f"{summary()['objective']:,.0f}" in solved.out
    assert summary()["seed"] == 3
    assert command("evaluate problem.yaml --plan run --out again").status == 0
    assert summary("again")["objective"] == pytest.approx(summary()["objective"], rel=1e-9)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("check problme.yaml", "Did you mean `problem.yaml`?"),
        ("check .", "this is a folder"),
        ("check blocks.csv", "blocks.csv"),
        ("example coper-gold new", "Did you mean `copper-gold`?"),
        ("example gold .", "nothing was written"),
        ("example gold new --size huge", "huge"),
        ("solve problem.yaml", "--out"),
        ("solve problem.yaml --out blocks.csv", "this is a file"),
        ("solve problem.yaml --out blocks.csv/run", "cannot be written"),
        (f"{SOLVE} --time 1", "Keep one"),
        ("solve problem.yaml --out run --time -1", "0 or more"),
        ("solve problem.yaml --out run --time nan", "0 or more"),
        (f"{SOLVE} --seed -1", "0 or more"),
        (f"{SOLVE} --method anealing", "Did you mean `annealing`?"),
        (f"{SOLVE} --method annealing+swarn", "Did you mean `swarm`?"),
        (f"{SOLVE} --method swarm", "`swarm` does not fit problem: it chooses destinations and shares"),
        (f"{SOLVE} --method tabu --set tenur=5", "Did you mean `tenure`?"),
        (f"{SOLVE} --set tenure=5", "It belongs to `tabu`"),
        (f"{SOLVE} --method tabu --set tenure=-1", "`tenure` is `-1`. It should be greater than or equal to 0"),
        (f"{SOLVE} --method tabu --set tenure=long", "`tenure` is `long`. It should be a valid integer"),
        (f"{SOLVE} --method evolution --set crossover=nan", "`crossover` is `nan`"),
        (f"{SOLVE} --method tabu --set tenure", "NAME=VALUE"),
        (f"{SOLVE} --method tabu --set tenure=1 --set tenure=2", "two values"),
        (f"{SOLVE} --set start=cone", "Did you mean `cones`?"),
        (f"{SOLVE} --set start=cones --fix-schedule blocks.csv", "the schedule is fixed"),
        (f"{SOLVE} --gap 3", "0.01 for 1 %"),
        (f"{SOLVE} --gap -0.1", "from 0"),
        (f"{SOLVE} --islands 0", "islands"),
        (f"{SOLVE} --start nowhere", "no such folder"),
        (f"{SOLVE} --fix-schedule nowhere.csv", "no such file"),
        ("evaluate problem.yaml --plan . --out run", "schedule.csv: there is no such file"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(line, message, command, tmp_path):
    small_case(tmp_path, bench([2]), {"mill": MILL})
    status, out, err = command(line)
    assert (status, out) == (2, "")
    assert message in err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["blocks.csv", "problem.yaml"]


def test_no_profitable_block_gives_the_empty_plan_and_says_why(command, tmp_path):
    small_case(tmp_path, bench([0.5, 0.9]), {"mill": MILL})
    for line in (SOLVE, "pit problem.yaml --out run"):
        status, out, _ = command(line)
        assert (status, summary()["objective"], periods_in(Path("run"))) == (0, 0, [0, 0])
        assert "no block pays for itself" in out


def test_a_plan_left_empty_by_a_hard_limit_says_so(command, tmp_path):
    small_case(tmp_path, bench([5, 9]), {"mill": MILL | {"capacity": {"tonnes": 5}}})
    status, out, _ = command(SOLVE)
    assert (status, periods_in(Path("run"))) == (0, [0, 0])
    assert "Nothing is mined" in out


def conflict(folder, least, **keys):
    pit = mine(targets={"fleet": {"of": "tonnes", "max": 20}})
    mill = MILL | {"targets": {"feed": {"of": "tonnes", "min": [0, least]}}} | keys
    small_case(folder, bench([2] * 6), {"mill": mill} | ({"port": {}} if keys else {}), pit, periods=2)


def test_conflicting_hard_targets_are_named_before_and_after_a_search(command, tmp_path):
    conflict(tmp_path, 35)
    for line in ("check problem.yaml", SOLVE):
        status, _, err = command(line)
        assert status == 3
        assert "In period 2, mill.feed is short of its minimum of 35 by 15." in err
    assert (summary()["feasible"], summary()["bound"], summary()["gap"]) == (False, None, None)
    assert summary()["deviations"]["mill.feed"] == {"under": 15, "over": 0}


def test_check_sees_a_conflict_upstream_of_a_curved_output(command, tmp_path):
    conflict(tmp_path, 35, outputs={"product": {"to": "port", "carries": {"tonnes": "sqrt(tonnes)"}}})
    status, _, err = command("check problem.yaml")
    assert status == 3
    assert "In period 2, mill.feed is short of its minimum of 35 by 15." in err


def test_hard_targets_that_just_fit_are_no_conflict(command, tmp_path):
    conflict(tmp_path, 20)
    assert command("check problem.yaml")[::2] == (0, "")
    assert command(SOLVE).status == 0


@pytest.mark.parametrize(
    ("target", "line"),
    [
        ({"of": "tonnes", "min": 40}, r"In period \d, mill.need is short of its minimum of 40 by 20\."),
        ({"of": "1", "min": 3}, r"In period 1, mill.need is short of its minimum of 3 by 2\."),
    ],
)
def test_check_sees_a_minimum_that_the_deposit_cannot_meet(target, line, command, tmp_path):
    small_case(tmp_path, bench([2] * 6), {"mill": MILL | {"targets": {"need": target}}}, periods=2)
    status, _, err = command("check problem.yaml")
    assert status == 3
    assert re.search(line, err)


def test_check_sees_no_conflict_where_a_curved_output_can_meet_a_minimum(command, tmp_path):
    output = {"to": "port", "carries": {"tonnes": "max(tonnes - 35, 0)"}}
    nodes = {
        "mill": MILL | {"outputs": {"product": output}},
        "port": {"targets": {"ship": {"of": "tonnes", "min": [20, 0]}}},
    }
    small_case(tmp_path, bench([2] * 6), nodes, periods=2)
    assert command("check problem.yaml")[::2] == (0, "")
    assert command(SOLVE).status == 0


def test_a_plan_that_breaks_a_slope_is_written_and_exits_with_3(command, tmp_path):
    small_case(tmp_path, bench([2, 3]) | {"x": [0, 0], "z": [0, 1]}, {"mill": MILL})
    write_table(tmp_path / "plan/schedule.csv", {"block": [0], "period": [1]})
    status, _, err = command("evaluate problem.yaml --plan plan --out run")
    assert (status, summary()["feasible"], summary()["objective"]) == (3, False, 10)
    assert "block 0 of pit at (0, 0, 0)" in err
    assert "block 1 of pit at (0, 0, 1)" in err


@pytest.mark.parametrize(("penalty", "warned"), [(1e-9, True), (0.5, False)])
def test_check_warns_of_a_lonely_node_and_a_negligible_penalty(penalty, warned, command, tmp_path):
    mill = MILL | {"targets": {"feed": {"of": "tonnes", "max": 10, "penalty": penalty}}}
    small_case(tmp_path, bench([2, 3]), {"mill": mill, "leach": {}})
    status, _, err = command("check problem.yaml")
    assert status == 0
    assert re.search(r"Warning: problem.yaml:\d+: .*leach is reached by nothing", err)
    assert bool(re.search(r"problem.yaml:\d+: mill.feed has a penalty too small", err)) == warned


@pytest.mark.parametrize(
    ("mill", "key"),
    [
        ({"cash": "log(tonnes)"}, "mill.cash gives infinity"),
        ({"cash": "metal + sqrt(15 - tonnes)"}, "mill.cash gives NaN"),
        ({"cash": "exp(20 * metal)"}, "mill.cash gives infinity"),
        ({"cash": "metal + root", "define": {"root": "(15 - tonnes) ** 0.5"}}, "mill.define.root gives NaN"),
        ({"cash": "metal + min(1, root)", "define": {"root": "sqrt(15 - tonnes)"}}, "mill.define.root gives NaN"),
        (MILL | {"targets": {"top": {"of": "sqrt(15 - tonnes)", "max": 9}}}, "mill.targets.top.of gives NaN"),
    ],
)
def test_an_expression_with_no_finite_value_is_an_error_that_names_it(mill, key, command, tmp_path):
    small_case(tmp_path, bench([2, 3, 4]), {"mill": mill}, periods=2)
    write_table(tmp_path / "schedule.csv", {"block": [0, 1, 2], "period": [1, 1, 1]})
    for line in (SOLVE, "evaluate problem.yaml --plan . --out run"):
        status, _, err = command(line)
        assert status == 2
        assert re.search(rf"problem.yaml:\d+: {key}", err)
        assert not Path("run").exists()


def test_the_manual_names_every_command_and_option():
    manual = (Path(__file__).parents[2] / "docs/reference/commands.md").read_text(encoding="utf-8")
    for name, each in typer.main.get_command(app).commands.items():
        assert f"raymine {name} " in manual
        flags = [option for parameter in each.params for option in parameter.opts if option.startswith("--")]
        assert [option for option in flags if option not in manual] == []


def test_the_help_names_every_method():
    assert tuple(METHODS) == options.METHODS
