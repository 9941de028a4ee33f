"""The decisions and figures in a job's typed result, against its run folder."""

import csv
import json

import pytest

import raymine
from raymine.service.results import read_result
from raymine.service.v1.job_pb2 import Job
from raymine.service.v1.result_pb2 import Phase
from tests.marks import slow
from tests.search.small import bench, mine, small_case
from tests.service.servers import refused, tiny_case
from tests.valuation.test_phases import evaluate_picture, slab


def strategic_case(folder):
    """The mode's options look like numbers of units, and a spreadsheet would take its name for a formula."""
    pit = mine(cash="-tonnes", targets={"fleet": {"of": "tonnes", "max": 30}})
    mill = {"cash": "10 * recovery * metal - 3 * tonnes", "capacity": {"tonnes": "10 + 10 * line"}}
    keys = {"investments": {"line": {"cost": 5}}, "modes": {"=shifts": {"0": {"recovery": 0.5}, "1": {"recovery": 1}}}}
    keys |= {"life": {"fixed_cost": 30}, "initial_capital": 150, "periods": 4, "discount_rate": 0.1}
    return small_case(folder, bench([2, 2, 1.5, 2], [3, 2, 1.2, 1]), {"mill": mill}, pit, **keys)


def read_rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@slow
def test_a_solve_has_its_strategy_returns_and_islands(server, client, command, tmp_path):
    job = client.wait(client.submit(strategic_case(tmp_path / "case"), rounds=1).job_id)
    client.fetch(job.job_id, run := tmp_path / "run")
    plan, summary = job.result.plan, json.loads((run / "summary.json").read_text())
    line, shifts, life = plan.decisions
    assert (line.name, shifts.name, life.name) == ("line", "=shifts", "complex.open")
    assert (line.units, shifts.options[:2], life.open) == ([1, 0, 0, 0], ["1", "1"], [True, True, False, False])
    assert not (line.options or line.open or shifts.units or shifts.open or life.units or life.options)
    values = [*line.units, *shifts.options, *map(int, life.open)]
    assert list(map(str, values)) == [row["value"] for row in read_rows(run / "decisions.csv")]
    for name in ("irr", "payback"):
        assert {field.name: value for field, value in getattr(plan.figures, name).ListFields()} == summary[name]
    islands = [(each.method, each.objective, each.records, each.adopted) for each in plan.by_island]
    assert islands == [tuple(each.values()) for each in summary["by_island"]] != []
    assert not plan.figures.HasField("cvar")

    status, shown, _ = command(f"jobs show {job.job_id} --server {server.address}")
    assert status == 0
    for words in ("bought 1 in period 1", "open from period 1, closed from period 3", "IRR", "Payback"):
        assert words in shown


def test_the_command_prints_the_same_decisions(command, tmp_path):
    status, shown, _ = command(f"solve {strategic_case(tmp_path / 'case')} --rounds 1 --out run")
    assert status == 0
    assert "Close the complex at the end of period 2." in shown and "Buy line in period 1" in shown


def test_each_phase_has_its_periods_benches_and_totals(tmp_path):
    evaluate_picture(slab(tmp_path, "1120", benches=2), "2300 1130")
    assert list(read_result(tmp_path / "run").plan.phases) == [
        Phase(mine="pit", number=1, first_period=1, last_period=3, top_bench=1, amounts={"tonnes": 8, "value": 2}),
        Phase(
            mine="pit",
            number=2,
            first_period=3,
            last_period=3,
            top_bench=1,
            bottom_bench=1,
            amounts={"tonnes": 2, "value": 2},
        ),
    ]


def test_figures_that_a_summary_lacks_are_absent_and_zero_is_not(tmp_path):
    summary = raymine.solve(tiny_case(tmp_path), rounds=0).summary()

    def convert(content):
        (tmp_path / "summary.json").write_text(json.dumps(content))
        return read_result(tmp_path).plan

    plan = convert({key: value for key, value in summary.items() if key not in ("irr", "payback", "cvar", "by_island")})
    assert not any(map(plan.figures.HasField, ("irr", "payback", "cvar")))
    assert not (plan.by_island or plan.decisions or plan.phases)
    payback = {"p10": 0.0, "p50": 2.5, "p90": None}
    plan = convert(summary | {"cvar": 0.0, "payback": payback, "holdout": summary | {"cvar": -3.0}})
    assert (plan.figures.HasField("cvar"), plan.holdout.cvar) == (True, -3)
    assert [plan.figures.payback.HasField(name) for name in payback] == [True, True, False]


@slow
@pytest.mark.parametrize(
    ("options", "runs"),
    [
        ("conventional", ["conventional", "optimised"]),
        ("frontier --vary weight=0,0.5", ["weight-1", "weight-2"]),
        (
            "sensitivity --vary price --workers 1",
            ["base", "key-1-low-held", "key-1-low", "key-1-high-held", "key-1-high"],
        ),
    ],
)
def test_a_study_of_a_later_kind_is_submitted(server, client, command, tmp_path, options, runs):
    status, out, _ = command(f"submit {tiny_case(tmp_path)} --rounds 0 --server {server.address} --study {options}")
    job = client.wait(out.strip())
    assert (status, job.state, [solve.run for solve in job.result.study.solves]) == (0, Job.SUCCEEDED, runs)
    assert job.spec.study.HasField("workers") == ("--workers" in options)


def test_a_study_needs_a_worker(client, tmp_path):
    with refused("INVALID_ARGUMENT", "`workers` is 0. Give 1 to 1,024"):
        client.study("stochastic", tiny_case(tmp_path), workers=0)
