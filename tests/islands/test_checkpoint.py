import json
import re
import shutil
import zipfile

import pytest

import raymine
from raymine import run
from raymine.islands.checkpoint import Checkpoint
from raymine.methods import annealing
from raymine.model.progress import Monitor
from tests.islands.cases import decisions, patch_time_slices, pile_case, searched, serial_plan, without_ray
from tests.marks import slow


@pytest.fixture
def saved(tmp_path):
    """A problem and a folder with its checkpoint."""
    path, out = pile_case(tmp_path / "mine"), tmp_path / "mine" / "run"
    raymine.solve(path, rounds=1, seed=3, out=out)
    return path, out


@pytest.mark.parametrize(("islands", "teams"), [(1, False), (3, False), (3, True)])
@slow
def test_resumed_rounds_give_the_plan_of_an_unbroken_run(islands, teams, tmp_path, monkeypatch):
    patch_time_slices(monkeypatch, least_team_decisions=0 if teams else 10**9)
    problem = raymine.load(pile_case(tmp_path))
    with without_ray(islands) as pool, Checkpoint(tmp_path).claimed() as checkpoint:
        searched(problem, pool, rounds=2, checkpoint=checkpoint)
        if islands == 3 and not teams:  # as if the driver had been killed before one island's round was saved
            next(checkpoint.folder.glob("island-1-round-2-*")).unlink()
        resumed = searched(problem, pool, rounds=4, checkpoint=Checkpoint(tmp_path), resume=True)
    assert decisions(resumed.plan) == serial_plan(problem, islands, 4)
    assert {path.name.split("-")[3] for path in checkpoint.folder.glob("island-*")} == {"3", "4"}


def test_an_interrupted_round_is_not_saved(tmp_path):
    path, monitor = pile_case(tmp_path), Monitor()
    monitor.listen(lambda progress: progress.moves > 200_000 and monitor.interrupt.set())
    assert run.solve_job(monitor, path, run.Job(rounds=10**6, out=tmp_path / "run")).interrupted
    last = max(int(path.name.split("-")[3]) for path in (tmp_path / "run").glob("checkpoint/island-*"))
    resumed = raymine.solve(path, rounds=last + 1, out=tmp_path / "run", resume=True)
    assert decisions(resumed.plan) == decisions(raymine.solve(path, rounds=last + 1).plan)


def test_a_long_annealing_run_is_saved_on_the_way_and_its_clock_goes_on(tmp_path, monkeypatch):
    patch_time_slices(monkeypatch, slices_alone=10**6)
    path, out, monitor = pile_case(tmp_path), tmp_path / "run", Monitor()
    monkeypatch.setattr(annealing, "count_longest_cycle", lambda context: 10**12)
    monitor.listen(lambda progress: progress.seconds > 1.5 and list(out.glob("*/island*")) and monitor.interrupt.set())
    first = run.solve_job(monitor, path, run.Job(time=600, out=out))
    [name], seconds = Checkpoint(out).latest(1, in_step=False)
    assert 0 < Checkpoint(out).read_file(name, first.plan)[1].state.paused.position.spent < 1
    resumed = raymine.solve(path, time=seconds + 1, out=out, resume=True)
    assert resumed.feasible
    assert resumed.history[0].seconds >= seconds


def test_a_moved_folder_resumes_with_the_options_that_it_had(saved, tmp_path):
    shutil.move(saved[0].parent, tmp_path / "moved")
    path, out = tmp_path / "moved" / "problem.yaml", tmp_path / "moved" / "run"
    path.write_text("# a remark\n" + path.read_text())
    before = json.loads((out / "summary.json").read_text())
    result = raymine.solve(path, out=out, resume=True)
    assert (result.seed, result.objective, result.bound) == (3, before["objective"], before["bound"])


def test_time_may_follow_rounds_and_rounds_time(saved):
    path, out = saved
    values = [json.loads((out / "summary.json").read_text())["objective"]]
    values += [raymine.solve(path, out=out, resume=True, **each).objective for each in ({"time": 0.3}, {"rounds": 1})]
    assert values == sorted(values)


def test_a_fixed_schedule_stays_fixed(saved, tmp_path):
    path, out = saved
    first = raymine.solve(path, rounds=1, fix_schedule=out / "schedule.csv", out=tmp_path / "fixed")
    again = raymine.solve(path, rounds=3, out=tmp_path / "fixed", resume=True)
    assert (again.plan.period == first.plan.period).all()
    assert again.bound is None


def as_if_from_another_release(out):
    """Change all hashes but the files', and rename stored classes and fields. Returns the run's summary."""
    manifest = json.loads((path := out / "checkpoint" / "manifest.json").read_text())
    hashes = {key: dict.fromkeys(manifest[key], "other") for key in ("inputs", "given")}
    path.write_text(json.dumps(manifest | hashes | {"edition": "version 0"}))
    for file in (*out.glob("checkpoint/island-*"), out / "checkpoint" / "brief.zip"):
        with zipfile.ZipFile(file) as archive:
            tree, arrays = archive.read("tree.json").decode(), archive.read("arrays")
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("tree.json", re.sub(r'"(State|Figures|StartData|memories)"', r'"Old\1"', tree))
            archive.writestr("arrays", arrays)
    return json.loads((out / "summary.json").read_text())


@pytest.mark.parametrize(("first", "then"), [({"rounds": 2}, {"rounds": 3}), ({"time": 0.3}, {})], ids=str)
def test_another_release_goes_on_from_the_best_plan_for_the_rest_of_the_budget(first, then, tmp_path):
    path, out = pile_case(tmp_path), tmp_path / "run"
    raymine.solve(path, out=out, **first)
    before = as_if_from_another_release(out)
    result = raymine.solve(path, out=out, resume=True, **then)
    assert result.objective >= before["objective"]
    assert any("went on from its best plan" in note for note in result.notes)
    assert Checkpoint(out).manifest().rounds == (1 if then else None)
    assert result.history[0].seconds > 0.5 * before["seconds"]
    assert not any("went on" in note for note in raymine.solve(path, out=out, resume=True).notes)


def test_another_release_keeps_a_fixed_schedule_and_refuses_changed_files(saved, tmp_path):
    path, out = saved[0], tmp_path / "fixed"
    first = raymine.solve(path, rounds=1, fix_schedule=saved[1] / "schedule.csv", out=out)
    for given in (None, saved[1] / "schedule.csv"):
        as_if_from_another_release(out)
        again = raymine.solve(path, rounds=2, out=out, resume=True, fix_schedule=given)
        assert (again.plan.period == first.plan.period).all()
    as_if_from_another_release(out)
    path.write_text(path.read_text().replace("12 * metal", "13 * metal"))
    with pytest.raises(raymine.InputError, match="the inputs have changed"):
        raymine.solve(path, out=out, resume=True)


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("problem.yaml", "12 * metal", "13 * metal", "`flowsheet`"),
        ("problem.yaml", "0.15", "0.1", "`periods and discounting`"),
        ("problem.yaml", "slope: 45", "slope: 35", "`slopes`"),
        ("blocks.csv", "\n0,0,0,", "\n0,0,0,1", "`block values`"),
        ("run/checkpoint/manifest.json", '"format": 1', '"format": 2', "its format is 2"),
        ("run/checkpoint/manifest.json", '"seed"', "", "cannot be read"),
    ],
)
def test_a_change_is_refused_and_nothing_is_lost(file, old, new, named, saved):
    path, out = saved
    text = (path.parent / file).read_text()
    assert old in text
    (path.parent / file).write_text(text.replace(old, new))
    before = {each: each.read_bytes() for each in out.rglob("*.*")}
    with pytest.raises(raymine.InputError, match=named):
        raymine.solve(path, rounds=2, out=out, resume=True)
    assert {each: each.read_bytes() for each in out.rglob("*.*")} == before


@pytest.mark.parametrize(
    "other", [{"seed": 4}, {"islands": 2}, {"method": "tabu"}, {"settings": {"start": "cones"}}], ids=str
)
def test_other_options_are_refused(other, saved):
    with pytest.raises(raymine.InputError, match="it was written with `"):
        raymine.solve(saved[0], rounds=2, out=saved[1], resume=True, **other)


@pytest.mark.parametrize("name", ["clusters", "brief", "island-0-round-1"])
@pytest.mark.parametrize("damage", [lambda it: it[:-30], lambda it: it[:60] + b"??" + it[62:]], ids=["cut", "flipped"])
@slow
def test_a_damaged_file_is_named(name, damage, saved):
    [file] = saved[1].glob(f"checkpoint/{name}*")
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(raymine.InputError, match=f"{name}.*cannot be read"):
        raymine.solve(saved[0], rounds=2, out=saved[1], resume=True)


def test_there_must_be_a_checkpoint_and_one_run_at_a_time(saved, tmp_path):
    path, out = saved
    with pytest.raises(raymine.InputError, match="no checkpoint to resume from"):
        raymine.solve(path, out=tmp_path / "new", resume=True)
    with Checkpoint(out).claimed(), pytest.raises(raymine.InputError, match="another run is writing here"):
        raymine.solve(path, rounds=1, out=out)
    assert not (tmp_path / "new").exists()


def test_a_checkpoint_that_cannot_be_written_costs_a_note(tmp_path):
    (tmp_path / "run" / "checkpoint" / ".draft").mkdir(parents=True)
    result = raymine.solve(pile_case(tmp_path), rounds=1, out=tmp_path / "run")
    assert result.feasible
    assert any("checkpoint could not be written" in note for note in result.notes)
