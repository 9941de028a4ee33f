"""The run folder: its files and columns, and that it is replaced whole or not at all."""

import errno
import json
import math
from pathlib import Path

import pytest

import raymine
from raymine.formats.runs import run_folder
from raymine.run import pit_job
from tests import oracle
from tests.cases import random_case, random_plan
from tests.oracle.reading import read_rows

COLUMNS = {
    "schedule.csv": "mine,block,x,y,z,period,destination,likeliest_destination,chance",
    "clusters.csv": "mine,material,cluster,by,centre,scale",
    "policy.csv": "mine,material,cluster,period,destination",
    "streams.csv": "node,output,to,period,scenario,share",
    "profiles.csv": "location,quantity,period,mean,p10,p50,p90",
}
KEYS = {"format", "objective", "feasible", "npv", "penalty", "deviations", "scenarios", "bound", "gap", "holdout"}
KEYS |= {"method", "settings", "seed", "islands", "seconds", "violations", "interrupted", "notes", "irr", "payback"}
KEYS |= {"by_island", "cvar"}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def evaluated(folder, seed=1, plan=1):
    path = random_case(seed, folder)
    return path, raymine.evaluate(path, random_plan(plan, path, folder / "plan"), out=folder / "run")


@pytest.mark.parametrize("seed", range(12))
def test_the_files_have_their_columns_and_hold_the_plan(seed, tmp_path):
    (path, result), run = evaluated(tmp_path, seed), tmp_path / "run"
    assert contents(run).keys() == {
        "summary.json",
        "schedule.vtu",
        "scenarios.csv",
        "inputs.json",
        "report.html",
        "report.xlsx",
        *COLUMNS,
    }
    assert {name: (run / name).read_text().partition("\n")[0] for name in COLUMNS} == COLUMNS
    summary = json.loads((run / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary.keys(), list(summary["npv"])) == (KEYS, ["mean", "p10", "p50", "p90"])
    assert summary["objective"] == pytest.approx(oracle.value(path, run).objective, rel=1e-9)
    for written, given in zip(*(read_rows(each / "schedule.csv") for each in (run, tmp_path / "plan")), strict=True):
        assert [float(written.pop(axis)) for axis in "xyz"] == [float(given.pop(axis)) for axis in "xyz"]
        assert {name: written[name] for name in given} == given
    for row in read_rows(run / "profiles.csv"):
        figures = result.profiles[row["location"], row["quantity"]][int(row["period"]) - 1]
        assert [float(row[key]) for key in ("mean", "p10", "p50", "p90")] == figures.tolist()


def test_a_new_run_leaves_nothing_of_the_old_one_and_all_else_alone(tmp_path):
    path, _ = evaluated(tmp_path)
    (tmp_path / "run/notes.txt").write_text("mine")
    pit_job(path, tmp_path / "run")
    assert contents(tmp_path / "run").keys() == {
        "pits.csv",
        "pits.html",
        "summary.json",
        "schedule.csv",
        "schedule.vtu",
        "shells.csv",
        "notes.txt",
    }


def test_a_run_may_replace_the_plan_that_it_reads(tmp_path):
    path, result = evaluated(tmp_path)
    raymine.evaluate(path, tmp_path / "run", out=tmp_path / "run")
    assert oracle.value(path, tmp_path / "run").objective == pytest.approx(result.objective)


@pytest.mark.parametrize("summary", [None, '{"site": "north"}'])
def test_files_that_no_run_wrote_are_not_replaced(summary, tmp_path):
    path, _ = evaluated(tmp_path)
    if summary:
        (tmp_path / "plan/summary.json").write_text(summary)
    before = contents(tmp_path / "plan")
    with pytest.raises(raymine.InputError, match="no run folder"):
        raymine.evaluate(path, tmp_path / "run", out=tmp_path / "plan")
    assert contents(tmp_path / "plan") == before


@pytest.mark.parametrize(
    "fault", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()], ids=["full", "ctrl-c"]
)
@pytest.mark.parametrize(
    ("owner", "name", "call"), [(run_folder, "_write", 3), *((Path, "replace", call) for call in (1, 4, 7, 12))]
)
def test_a_failure_while_writing_leaves_the_old_run(owner, name, call, fault, tmp_path, monkeypatch):
    path, _ = evaluated(tmp_path)
    problem, before, real, calls = raymine.load(path), contents(tmp_path / "run"), getattr(owner, name), []
    other = raymine.evaluate(problem, random_plan(2, path, tmp_path / "other"))

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == call:
            raise fault
        return real(*arguments)

    monkeypatch.setattr(owner, name, failing)
    with pytest.raises(raymine.InputError if isinstance(fault, OSError) else KeyboardInterrupt):
        run_folder.write_run(tmp_path / "run", problem, other)
    assert contents(tmp_path / "run") == before


def hold_open(monkeypatch, path, tries=math.inf):
    """Windows' refusal to move a file that is open, for so many `tries`. tests/windows has the real one."""
    real, refusals = Path.replace, []

    def replace(source, target):
        if path in (source, target) and len(refusals) < tries:
            refusals.append(source)
            raise PermissionError(errno.EACCES, "Access is denied")
        return real(source, target)

    monkeypatch.setattr(Path, "replace", replace)


def test_a_run_is_written_beside_one_that_is_in_use(tmp_path, monkeypatch):
    (path, _), run = evaluated(tmp_path), tmp_path / "run"
    before, plan = contents(run), random_plan(2, path, tmp_path / "other")
    hold_open(monkeypatch, run / "report.xlsx")
    for name in ("new-1", "new-2"):
        with pytest.raises(raymine.InputError, match=f"{name}. Close `report.xlsx`"):
            raymine.evaluate(path, plan, out=run)
        assert contents(run / name).keys() == before.keys()
        assert oracle.value(path, run / name).objective == pytest.approx(oracle.value(path, plan).objective)
    assert {file.name for file in run.iterdir()} == {*before, "new-1", "new-2"}
    assert {name: (run / name).read_bytes() for name in before} == before


def test_a_file_that_is_in_use_for_a_moment_is_replaced(tmp_path, monkeypatch):
    path, _ = evaluated(tmp_path)
    hold_open(monkeypatch, tmp_path / "run/schedule.csv", tries=2)
    result = raymine.evaluate(path, random_plan(2, path, tmp_path / "other"), out=tmp_path / "run")
    assert oracle.value(path, tmp_path / "run").objective == pytest.approx(result.objective)


def test_a_run_of_a_later_format_is_refused(tmp_path):
    path, _ = evaluated(tmp_path)
    (tmp_path / "run/summary.json").write_text('{"format": 2}')
    with pytest.raises(raymine.InputError, match="Upgrade raymine"):
        raymine.evaluate(path, tmp_path / "run")
