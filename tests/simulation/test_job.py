import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from raymine import load, solve
from raymine.errors import InputError
from raymine.simulation import simulate
from tests.marks import slow
from tests.mlflow_store import client, runs_of


def test_blocks_have_the_contracts_columns_in_grid_order(site):
    site.run(variograms=None, coordinates=["X", "Y", "Z"], realisations=2)
    assert site.blocks.names == ["x", "y", "z", "cu_1", "cu_2", "au_1", "au_2"]
    assert [site[axis][[0, 1, 10, 80]].tolist() for axis in "xyz"] == [[5, 15, 5, 5], [5, 5, 15, 5], [2.5] * 3 + [7.5]]
    assert site["cu"].min() > 0
    assert np.corrcoef(np.log(site["cu"]).mean(axis=1), np.sin(site["x"] / 12) + np.cos(site["y"] / 9))[0, 1] > 0.85


def test_the_fitted_model_can_be_given_back(site):
    first, (field,) = site.run(variograms=None)["cu"], site.summary["fields"]
    again = site.run(**{key: field[key] for key in ("variograms", "declustering", "lag")})
    assert np.array(again.summary["fields"][0]["loadings"]) == pytest.approx(np.array(field["loadings"]), abs=0.01)
    assert again["cu"] == pytest.approx(first, rel=0.1)


def test_the_seed_fixes_each_realisation(site):
    site.columns["au"][::3] = np.nan
    four = site.run()["au"]
    assert (site.run(realisations=1)["au"] == four[:, :1]).all()
    assert (site.run(realisations=35)["au"][:, :4] == four).all()
    assert (site.run(seed=1)["au"] != four).mean() > 0.99
    site.columns = {name: values[::-1] for name, values in site.columns.items()}
    assert (site.run()["au"] == four).all()


def test_spreading_changes_nothing(site):
    assert site.run("two", {"workers": 2}).path.read_bytes() == site.run("one", {"workers": 1}).path.read_bytes()


def test_one_variable_once_in_two_dimensions_honours_its_samples(site):
    site.columns |= {"x": np.arange(300) % 20 * 2.0, "y": np.arange(300) // 20 * 2.0}
    grid = {"origin": [0, 0], "size": [1, 1], "count": [40, 30]}
    site.run(coordinates=["x", "y"], variables=["cu"], grid=grid, realisations=None, variograms=None)
    assert site["cu"].reshape(30, 40)[::2, ::2].ravel() == pytest.approx(site.columns["cu"], rel=1e-6)
    assert not site["z"].any()
    assert "those of points" in site.notes


@pytest.mark.parametrize("apart", [0, 1e-9, 1e-4, 0.02])
def test_twin_samples_give_no_wild_value(apart, site):
    plain = site.run()["cu"].mean(axis=1)
    twins = site.columns | {"x": site.columns["x"] + apart, "cu": site.columns["cu"] * np.tile([0.7, 1.3], 150)}
    site.columns = {name: np.r_[values, twins[name]] for name, values in site.columns.items()}
    site.run(variograms={"structures": [{"model": "gaussian", "sill": 1, "ranges": 15}]})
    assert 0 < site["cu"].min() < site["cu"].max() < 1.1 * site.columns["cu"].max()
    assert np.corrcoef(site["cu"].mean(axis=1), plain)[0, 1] > 0.7
    assert ("averaged" if apart < 0.001 else "inexact") in site.notes


def test_variables_sampled_at_different_places(site):
    site.columns["au"][:120] = -99
    assert "180 of 300 samples have all of `cu`, `au`" in site.run().notes
    assert site["au"].min() > 0
    site.columns["cu"][120:] = np.nan
    assert "simulated apart: `au`; `cu`" in site.run().notes
    assert [own["samples"] for field in site.summary["fields"] for own in field["variables"].values()] == [180, 120]


def test_a_variable_that_follows_from_another_stays_so(site):
    site.columns["au"] = 2 * site.columns["cu"]
    assert site.run(variograms=None)["au"] == pytest.approx(2 * site["cu"], rel=1e-5)


def test_fixed_domains_keep_their_grades_apart(site):
    east = site.columns["x"] > 50
    site.columns |= {"rock": np.where(east, "Ore", "waste"), "cu": site.columns["cu"] + 100 * east}
    site.run(domains={"column": "rock"})
    assert ((site["rock"] == "Ore") == (site["x"] > 50)).mean() > 0.95
    assert ((site["cu"] > 100) == (site["rock"] == "Ore")[:, None]).all()
    site.write("rock.csv", {"x": [5, 95, 15], "y": [5] * 3, "z": [2.5] * 3, "rock": ["ORE", "Waste", "fill"]})
    domains = {"column": "rock", "blocks": "rock.csv"}
    with pytest.raises(InputError, match=r"too few samples of `cu` in `fill`.*domains\.units\.fill"):
        site.run(domains=domains)
    site.run(domains=domains | {"units": {"fill": {"constant": {"cu": 0, "au": 0}}}})
    assert site["rock"].tolist() == ["Ore", "fill", "waste"]
    assert site["cu"][0].min() > 100 > site["cu"][2].max() > site["cu"][1].max() == 0
    site.write("rock.csv", {"x": [5], "y": [5], "z": [2.5], "rock": ["Ore"]})
    assert f"No block is in `waste`, so its {(~east).sum()} samples" in site.run(domains=domains).notes


def test_layers_follow_the_ground_and_honour_the_holes(site):
    rng = np.random.default_rng(1)
    x, y, depth = (
        each.ravel() for each in np.meshgrid(np.arange(5, 100, 20), np.arange(5, 80, 10), np.arange(0.5, 14))
    )
    top = rng.integers(0, 5, (100, 80))[x, y]
    rock = (depth > top).astype(int) + (depth > top + rng.integers(3, 8, (100, 80))[x, y])
    site.columns = {"x": x, "y": y, "z": 14 + (x - 5) // 10 - depth, "rock": rock, "cu": 10 * rock + rng.random(len(x))}
    grid = {"origin": [5, 5, 0.5], "size": [10, 10, 1], "count": [9, 8, 25]}
    domains = {"column": "rock", "layers": [0, 1, 2], "geometries": 2, "units": {"1": {"trend": "depth"}}}
    site.run(variables="cu", grid=grid, domains=domains)
    rocks, cells = site["rock"], list(zip(site["x"], site["y"], site["z"], strict=True))
    assert len(cells) == 8 * sum(range(14, 23))
    drilled = [cells.index(place) for place in zip(x, y, site.columns["z"], strict=True)]
    assert (rocks[drilled] == rock[:, None]).all()
    assert site["cu"][drilled] == pytest.approx(np.tile(site.columns["cu"][:, None], 4), rel=1e-6)
    assert (np.abs(site["cu"] - 10 * rocks - 0.5) < 0.6).all()
    assert (rocks[:, 0] == rocks[:, 1]).all()
    assert (rocks[:, 1] != rocks[:, 2]).any()
    assert (site["cu"][:, 0] != site["cu"][:, 1]).mean() > 0.5


GRID = {"origin": [5, 5, 2.5], "size": [10, 10, 5], "count": [10, 8, 4]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"variables": ["cu", "flat"]}, r"spec.yaml:4: variables has `flat`, which is constant: 2 in all 300"),
        ({"variables": ["rare"], "variograms": None}, r"too few samples of `rare`: 4 at separate places"),
        ({"variables": ["none"]}, r"too few samples of `none`: 0"),
        ({"variables": ["cuu"]}, r"samples.csv:1: there is no column `cuu`. Did you mean `cu`"),
        ({"variables": ["cu", "CU"]}, r"`CU`, a name that is in use"),
        ({"grid": GRID | {"origin": [5000, 5, 2.5]}}, r"grid is far from every sample"),
        ({"grid": GRID | {"origin": [5, 5, 60]}}, r"grid is far from every sample"),
        ({"grid": GRID | {"count": [10, 8]}}, r"grid.count has 2 numbers for 3 coordinates"),
        ({"grid": GRID | {"count": [9999] * 3}}, r"grid.count makes 999,700,029,999 blocks"),
        ({"coordinates": ["x", "y"]}, r"grid.count has 3 numbers for 2 coordinates"),
        ({"coordinates": ["x", "y", "rare"]}, r"samples.csv:6: `rare` has no value here and in 295 more"),
        ({"samples": None}, r"either `samples`"),
        ({"trend": "depth"}, r"trend has `depth`.*Add `topography`"),
        ({"density": "sg"}, r"density has `sg`, which is not among the `variables`"),
        ({"missing": {"cuu": 0}}, r"missing.cuu is not a column"),
        ({"realizations": 3}, r"Did you mean `realisations`"),
        ({"format": 2}, r"Upgrade raymine"),
        ({"domains": {"column": "flat", "layers": ["A", "B"]}}, r"`flat` is `2` here.*not among the `layers`"),
        ({"domains": {"column": "flat", "units": {"3": {}}}}, r"domains.units.3 is not a domain"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(keys, message, site):
    rare = np.where(np.arange(300) < 4, site.columns["cu"], np.nan)
    site.columns |= {"flat": [2] * 300, "rare": rare, "none": [""] * 300}
    with pytest.raises(InputError, match=message):
        site.run(**keys)
    assert not (site.folder / "out").exists()


def test_a_users_own_files_are_never_replaced(site):
    site.run()
    (site.folder / "blocks.csv").write_text("mine")
    with pytest.raises(InputError, match=r"holds `blocks.csv`"):
        simulate(site.folder / "spec.yaml", out=site.folder)
    with pytest.raises(InputError, match="reads this file"):
        site.run(samples="out/blocks.csv", variables="cu_1")
    assert (site.folder / "blocks.csv").read_text() == "mine"


@slow
def test_a_simulation_is_tracked(site):
    store = f"sqlite:///{site.folder / 'runs.db'}"
    site.run(options={"tracking_uri": store}, name="tracked", seed=7)
    (run,) = runs_of(store, "tracked")
    assert (run.info.status, run.data.params["seed"], run.data.metrics["blocks"]) == ("FINISHED", "7", 320)
    assert run.data.metrics["cu.cover"] == site.summary["fields"][0]["variables"]["cu"]["cover"]
    assert {"input.samples.csv", "grid"} <= set(run.data.params)
    assert {file.path for file in client(store).list_artifacts(run.info.run_id)} == {
        "simulation.json",
        "validation.html",
    }


@slow
def test_the_manuals_babbitt_files_give_a_plan(data, tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "guide" / "simulation.md").read_text()
    for name, text in re.findall(r"cat > (\S+) <<'END'\n(.*?)^END", manual, re.DOTALL | re.MULTILINE):
        (tmp_path / name).write_text(text)
    shutil.copytree(data / "samples" / "babbitt", tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    tmp_path.chmod(0o700)
    simulate(tmp_path / "babbitt.yaml", out=tmp_path / "simulated")
    problem = load(tmp_path / "problem.yaml")
    result = solve(problem, rounds=1, islands=1, method="descent", out=tmp_path / "run")
    assert result.feasible
    assert result.objective > 0
    x, y, z = problem.mines[0].position.T
    on_side = np.isin(x, [x.min(), x.max()]) | np.isin(y, [y.min(), y.max()])
    # At 45 degrees, a step of one 200 ft block is four benches high; the ground varies by one more.
    assert z.max() - z[on_side & (result.plan.period < problem.periods)].min() <= 4 * 50
