"""The rules of `phases` in `evaluate` and `check`, and their keys in a problem file."""

import re
from dataclasses import replace

import numpy as np
import pytest

import raymine
from raymine.analysis.diagnostics import diagnose
from raymine.model.plan import empty_plan
from raymine.valuation.phases import describe_phase_faults
from tests.cases import write_case, write_table
from tests.oracle.reading import read_rows
from tests.search.phased import load_phased, plain_phase_faults
from tests.search.wide import random_schedule

RULES = {"order", "rate", "lead", "fronts", "count", "membership", "nesting", "one body", "width"}


def find_rules(problem, plan):
    return {
        re.search(r"\((.*?)\)", each.sentence)[1] for each in describe_phase_faults(problem, plan.period, plan.phase)
    }


def test_the_rules_equal_their_plain_statement_and_each_is_met_both_ways(tmp_path):
    seen = []
    for seed in range(40):
        problem, rng = load_phased(tmp_path / str(seed), seed, designed=seed % 2), np.random.default_rng(seed)
        for _ in range(2):
            plan = replace(empty_plan(problem, {}), period=random_schedule(problem, rng))
            if seed % 2:
                period = plan.period if rng.random() < 0.6 else random_schedule(problem, rng)
                phase = np.where(period < problem.periods, period // rng.integers(1, 3) + 1, 0)
                phase = np.where(phase > 0, 4 - phase, 0).clip(min=0) if rng.random() < 0.2 else phase
                plan = replace(plan, phase=phase.astype(np.int16))
            seen.append(find_rules(problem, plan))
            assert seen[-1] == plain_phase_faults(problem, plan), seed
    assert set.union(*seen) == RULES
    assert not set.intersection(*seen)


def slab(folder, stages, benches=1, **keys):
    """Benches that each look like `stages`, a text with a row of digits for each y."""
    rows = stages.split()
    cells = [(x, y, z) for z in range(benches) for y in range(len(rows)) for x in range(len(rows[0]))]
    blocks = dict(zip("xyz", map(list, zip(*cells, strict=True)), strict=True))
    blocks["stage"] = [int(rows[y][x]) for x, y, _ in cells]
    mine = {"blocks": "blocks.csv", "block_size": 1, "slope": 90, "attributes": {"tonnes": 2, "value": "x"}}
    mine |= {"cash": "value", "phases": {"of": "stage"}} | keys
    return write_case(folder, {"format": 1, "periods": 3, "discount_rate": 0.1, "mines": {"pit": mine}}, blocks=blocks)


def evaluate_picture(path, periods, **columns):
    digits = [int(each) for each in "".join(periods.split())]
    write_table(path.parent / "plan" / "schedule.csv", {"block": range(len(digits)), "period": digits, **columns})
    return raymine.evaluate(path, path.parent / "plan", out=path.parent / "run")


@pytest.mark.parametrize(
    ("stages", "periods", "is_front"),
    [
        ("1111 1111 1111", "1122 1123 1233", True),
        ("1111 1111 1111", "1212 2121 1212", False),
        ("1111 1111 1111", "1222 2222 2221", False),
        ("1111 0001 1111", "1122 0002 1122", True),  # a straight front across both arms
        ("1101 1101 1101", "1202 1201 1202", True),
    ],
)
def test_a_front_is_one_patch_or_lies_behind_a_line(stages, periods, is_front, tmp_path):
    result = evaluate_picture(slab(tmp_path, stages), periods)
    assert result.feasible == is_front
    assert is_front or "end of period 1, the bench at 0 of phase 1 is mined in scattered" in result.violations[0]


def test_a_run_folder_has_the_phases_and_their_table(tmp_path):
    evaluate_picture(slab(tmp_path, "1120", benches=2), "2300 1130")
    assert [row["phase"] for row in read_rows(tmp_path / "run" / "schedule.csv")] == list("11201120")
    assert [[float(each) for each in list(row.values())[1:]] for row in read_rows(tmp_path / "run" / "phases.csv")] == [
        [1, 1, 1, 4, 1],
        [1, 0, 2, 2, 0],
        [1, 0, 3, 2, 1],
        [2, 1, 3, 2, 2],
    ]


def test_rock_of_phase_0_is_never_mined(tmp_path):
    assert "is in no phase" in evaluate_picture(slab(tmp_path, "10"), "11").violations[0]


def test_designed_phases_are_read_back(tmp_path):
    path = slab(tmp_path, "1111", phases={"count": 2})
    assert evaluate_picture(path, "1120", phase=[1, 1, 2, 0]).feasible
    assert raymine.evaluate(path, tmp_path / "run").feasible
    assert "phase 1 is 2 separate bodies" in evaluate_picture(path, "1120", phase=[1, 2, 1, 0]).violations[0]
    assert "is never mined" in evaluate_picture(path, "1120", phase=[1, 1, 2, 2]).violations[0]
    with pytest.raises(raymine.InputError, match="no column `phase`"):
        evaluate_picture(path, "1120")


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"of": "stage / 2"}, r"blocks.csv:2.*is not a whole number of a phase.*Number the phases"),
        ({"of": "stage - 2"}, "is not a whole number of a phase"),
        ({"of": "0 * stage"}, "is 0 for every block"),
        ({"of": "stages"}, "`stages`, which is not a column"),
        ({"of": "stage", "count": 2}, "has both `count` and `of`"),
        ({"benches_per_period": 2}, "has neither `count` nor `of`"),
        ({"count": 0}, "count"),
        ({"count": 2, "benches_per_period": 1.5}, "Give a whole number"),
        ({"count": 2, "benches_per_period": 0}, "cannot be less than 1"),
        ({"count": 2, "lead": {"min": 3, "max": 2}}, "`min` of 3 above its `max` of 2"),
        (
            {"count": 2, "lead": {"min": 4}, "benches_per_period": 1},
            r"problem.yaml:\d+.*Lower the lead, or raise the rate",
        ),
    ],
)
def test_faulty_keys_get_a_place_and_a_remedy(rules, message, tmp_path):
    with pytest.raises(raymine.InputError, match=message):
        raymine.load(slab(tmp_path, "1122", phases=rules))


def test_a_phase_may_not_differ_by_realisation(tmp_path):
    path = slab(tmp_path, "11", realisations=2)
    write_table(tmp_path / "blocks.csv", {"x": [0, 1], "y": [0, 0], "z": [0, 0], "stage_1": [1, 1], "stage_2": [1, 2]})
    with pytest.raises(raymine.InputError, match=r"blocks.csv:3.*varies by realisation"):
        raymine.load(path)


@pytest.mark.parametrize(
    ("stages", "keys", "warning"),
    [
        ("1122", {}, None),
        ("1122", {"slope": 45}, r"undercuts its slopes at 1 block: block 1 of pit at \(1, 0, 0\).* undercuts phase 2"),
        ("22222 22122 22222", {"mining_width": 2}, r"is narrower than `mining_width` at .*\(2, 1, 1\)"),
        ("1133", {"phases": {"of": "stage", "lead": {"max": 1}}}, "not between 1 and 3"),
    ],
)
def test_check_says_where_a_given_design_is_at_fault(stages, keys, warning, tmp_path):
    warnings = [each for each in diagnose(raymine.load(slab(tmp_path, stages, 2, **keys))).warnings if "phase" in each]
    assert [bool(re.search(warning, each)) for each in warnings] == [True] * bool(warning), warnings
