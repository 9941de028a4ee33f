"""Each study on a case whose answer is plain arithmetic."""

import pytest

import raymine
from tests.browser import opened, shown_figures, traces
from tests.marks import slow
from tests.mlflow_store import client, runs_of
from tests.oracle.reading import read_rows
from tests.search.small import periods_in


def column(found, name):
    return [row[name] for row in found["solves"]]


def test_the_stochastic_plan_is_set_beside_the_average_one_on_held_out_realisations(gamble, study, tmp_path):
    path = gamble()
    found, out = study("stochastic", path)
    runs, figures = tmp_path / "study" / "runs", found["figures"]
    assert (periods_in(runs / "average"), periods_in(runs / "stochastic")) == ([1, 0], [0, 1])
    assert (column(found, "promised"), column(found, "objective")) == ([40, 30], [15, 30])
    assert (figures["gain"], figures["gain_share"], figures["npv_p50_gain_share"]) == pytest.approx((15, 1, -5 / 35))
    assert figures["gain_high"] == pytest.approx(15 + 12.7062 * 45, rel=1e-5)  # gains of 60 and -30, and Student's t
    assert (found["format"], found["holdout"], "may be noise" in out) == (1, True, True)
    assert [float(row["objective"]) for row in read_rows(tmp_path / "study" / "study.csv")] == [15, 30]
    assert raymine.evaluate(path, runs / "average").objective == 10


def test_the_frontier_gives_up_a_gamble_and_says_what_that_is_worth(gamble, study, command):
    """With no penalty the first block earns 0 or 80, or when held out 10 or 60, and the second always 30."""
    path = gamble(penalty=1e-9, risk={"weight": 0, "tail": 0.5})
    found, out = study("frontier", path, "--workers 1 --vary weight=0.9,0")
    assert column(found, "weight") == [0, 0.9]
    figures = [column(found, name) for name in ("searched_mean", "searched_cvar", "mean", "cvar")]
    assert figures == [pytest.approx(own, abs=1e-6) for own in ([40, 30], [0, 30], [35, 30], [10, 30])]
    assert (found["figures"]["cvar_change"], found["figures"]["mean_change"]) == pytest.approx((20, -5))
    assert column(found, "reading") == ["within noise", "safer"]
    assert "These weights differ from the plan for weight 0 beyond noise: 0.9 (safer)." in out
    status, out, _ = command("compare study/runs/weight-1 study/runs/weight-2")
    assert (status, "the runs differ in `risk`" in out) == (0, True)
    status, _, err = command(f"study frontier {path} --out study --vary weight=0,2")
    assert (status, "from 0 to 1" in err) == (2, True)


def test_it_says_what_flatters_a_plan(gamble, study):
    found, out = study("stochastic", gamble(holdout=0, penalty=None))
    assert column(found, "feasible") == [False, True]
    assert "No realisation is held out" in out
    assert "breaks hard limits" in out


@pytest.mark.parametrize(("holdout", "informed"), [(0, [30, 80]), (2, [30, 60])])
def test_perfect_information_is_worth_the_better_block_in_each_scenario(gamble, study, holdout, informed):
    found, out = study("information", gamble(holdout), "--workers 1 --method milp")
    assert column(found, "objective") == pytest.approx([30, *informed])
    assert found["figures"]["value"] == pytest.approx(sum(informed) / 2 - 30)
    assert (found["figures"]["exact"], "estimate" in out) == (True, False)


def test_solves_that_are_not_proven_give_an_estimate(gamble, study, tmp_path):
    (tmp_path / "given.csv").write_text("block,period\n0,1\n")
    found, out = study("information", gamble(), "--workers 1 --fix-schedule given.csv")
    assert (found["figures"]["exact"], found["figures"]["value"], "an estimate" in out) == (False, 0, True)


def test_one_realisation_promises_more_and_earns_less(gamble, study):
    found, _ = study("realisations", gamble(), "--workers 1 --repeats 2")
    seen = sorted(zip(*(column(found, name) for name in ("realisations", "promised", "objective")), strict=True))
    assert seen == [(1, 30, 30), (1, 80, 15), (2, 30, 30), (2, 30, 30)]
    assert (found["figures"]["enough"], found["figures"]["last_step"]) == (2, -7.5)


def test_a_sweep_goes_from_neighbour_to_neighbour(gamble, study):
    found, _ = study("sweep", gamble(), "--workers 1 --vary price=100%,2,400%")
    assert column(found, "objective") == [30, 60, 120]  # at 4 the gamble is taken: (40 - 40 + 240) / 2
    assert column(found, "promised") == [30, 60, 130]
    assert (column(found, "change"), column(found, "started_from")) == ([0, 30, 90], [None, "value-1", "value-2"])


@pytest.mark.parametrize("vary", ["periods=1,2", "start=cones,periods", "seed=1,2"])
def test_other_periods_or_settings_start_afresh(gamble, study, vary):
    found, _ = study("sweep", gamble(), f"--workers 1 --vary {vary}")
    assert column(found, "started_from") == [None, None]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("sweep", "Add `--vary`"),
        ("sweep --vary price=1", "two or more values"),
        ("sweep --vary price=1,[2", "not a list"),
        ("sweep --vary price=1,000,2,500", "without separators"),
        ("sweep --vary price=1,1", "`1` twice"),
        ("sweep --vary prise=1,2", "Did you mean `price`"),
        ("sweep --vary parameters.cost=1,2", "has no `parameters.cost`"),
        ("sweep --vary pit.attributes.penalty=1,2", "has no `pit.attributes.penalty`"),
        ("sweep --vary price=1,high", "With `--vary price=high`"),
        ("sweep --vary mill.targets.output=1,2", "keys of its own"),
        ("sweep --vary mill.cash=90%,100%", "a percentage scales"),
        ("sweep --vary seed=1,x", "gives `seed` `x`"),
        ("sweep --vary start=cones,x", "setting `start`"),
        ("stochastic --vary price=1,2", "for the study `sweep`"),
        ("stochastic --workers 0", "`--workers` is 0"),
        ("realisations --counts 1,3", "from 1 to 2"),
        ("realisations --counts 2", "Add a smaller number"),
        ("realisations --counts few", "whole numbers"),
    ],
)
def test_a_bad_question_is_refused_before_any_solve(gamble, command, tmp_path, line, words):
    status, _, err = command(f"study {line} {gamble()} --out study")
    assert (status, (tmp_path / "study").exists()) == (2, False)
    assert words in err


def test_a_study_needs_its_realisations_and_spares_other_files(gamble, command, tmp_path):
    assert "needs held-out" in command(f"study realisations {gamble(holdout=0)} --out study").err
    (tmp_path / "study.csv").write_text("mine")
    assert command(f"study stochastic {gamble()} --out .").status == 2
    assert (tmp_path / "study.csv").read_text() == "mine"


@slow
def test_solves_are_nested_runs_and_workers_change_no_figure(gamble, study, tmp_path):
    uri = f"sqlite:///{tmp_path}/runs.db"
    found, _ = study("information", gamble(name="nested"), f"--workers 2 --tracking-uri {uri}")
    assert found["solves"] == study("information", gamble())[0]["solves"]
    runs = {run.info.run_name: run for run in runs_of(uri, "nested")}
    parent = runs.pop("information study")
    assert (parent.info.status, parent.data.metrics["study.value"]) == ("FINISHED", 15)
    assert {name: run.data.metrics["objective"] for name, run in runs.items()} == {
        "Stochastic plan": 30,
        "pit 3": 30,
        "pit 4": 60,
    }
    assert {(run.data.tags["mlflow.parentRunId"], run.info.status) for run in runs.values()} == {
        (parent.info.run_id, "FINISHED")
    }
    assert "study.html" in [file.path for file in client(uri).list_artifacts(parent.info.run_id)]


@slow
def test_the_page_shows_the_figures_and_keeps_names_as_text(gamble, study, browser, tmp_path):
    name = "<img src=x onerror=alert(1)>"
    found, _ = study("stochastic", gamble(name=name))
    with opened(browser, tmp_path / "study" / "study.html") as page:
        assert shown_figures(page) == {key: found["figures"][key] for key in ("gain", "npv_p50_gain", "npv_gain")}
        assert traces(page, "The gain in each scenario")["Gain"]["y"] == [-30, 60]
        assert name in page.inner_text("body")


def test_a_tornado_holds_the_plan_and_then_optimises_it_again(gamble, study):
    found, out = study(
        "sensitivity", gamble(), "--workers 1 --vary price=50%,400% --vary mill.targets.output.min=20,25"
    )
    rows = {(row["key"], row["value"], row["plan"]): row["objective"] for row in found["solves"]}
    assert rows[None, None, "base"] == 30
    assert [rows["price", "50%", way] for way in ("held", "optimised")] == [15, 15]
    assert [rows["price", "400%", way] for way in ("held", "optimised")] == [120, 120]  # held out, as in the sweep
    assert "price moves the objective most" in out
