"""Bad input on time and money gets its line and a remedy."""

import pytest

import raymine
from tests.cases import write_case, write_table

PROBLEM = """\
format: 1
periods: 3
discount_rate: 0
parameters: {price: {paths: prices.csv}, base: 10}
tax: {rate: 0.3, depreciation: 2}
life: {fixed_cost: 1}
investments:
  line: {cost: 5}
modes:
  grind:
    fine: {rate: 1, gain: 2}
    coarse: {rate: 2, gain: 1}
mines:
  pit:
    blocks: blocks.csv
    block_size: 10
    slope: 45
    life: {opening_cost: 2}
    attributes: {tonnes: 10}
    materials: {ore: {to: mill}}
nodes:
  mill:
    cash: gain * price * tonnes
    capacity: {tonnes: (base + line) * rate}
"""
DECISIONS = "name,period,value\nline,1,1\n" + "".join(
    f"{name},{period},{value}\n"
    for name, values in (("grind", ["fine", "coarse", "fine"]), ("complex.open", "111"), ("pit.open", "100"))
    for period, value in enumerate(values, 1)
)


def write(folder, old="", new=""):
    assert not old or PROBLEM.count(old) == 1
    return write_case(folder, PROBLEM.replace(old, new), blocks="x,y,z\n0,0,0\n", prices="a,b\n1,3\n1,3\n1,3\n")


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("(base + line)", "(tonnes + line)", 24, "depends on what flows. Use only"),
        ("(base + line)", "(price + line)", 24, "has paths. Use only"),
        ("(base + line)", "(bass + line)", 24, "`base`"),
        ("(base + line)", "base", 8, "is read by nothing"),
        ("{rate: 2, gain: 1}", "{rate: 2}", 12, "Let every option set the same parameters"),
        ("{rate: 2, gain: 1}", "{rate: -2, gain: 1}", 24, "0"),
        ("base: 10}", "base: 10, line: 1}", 8, "Rename"),
        (", depreciation: 2", "", 5, "Give it in years"),
        ("rate: 0.3,", "rate: 30,", 5, "1"),
        ("{cost: 5}", "{cost: -5}", 8, "0"),
        ("periods: 3", "periods: 3\nperiod_length: 0", 3, "0.25 for a quarter"),
        ("periods: 3", "periods: 3\nunits: {tones: t}", 3, "`tonnes`"),
    ],
)
def test_a_fault_in_the_problem_file(old, new, line, words, tmp_path):
    with pytest.raises(raymine.InputError) as caught:
        raymine.load(write(tmp_path, old, new))
    assert f"problem.yaml:{line}" in str(caught.value) and words in str(caught.value)


@pytest.fixture
def value(tmp_path):
    def evaluate(decisions):
        write_table(tmp_path / "plan" / "schedule.csv", "block,period\n0,1\n")
        if decisions is not None:
            write_table(tmp_path / "plan" / "decisions.csv", decisions)
        return raymine.evaluate(write(tmp_path), tmp_path / "plan")

    return evaluate


@pytest.mark.parametrize(
    "text",
    [
        DECISIONS,
        DECISIONS.replace(",", ";").replace("\n", "\r\n").encode("utf-16"),
        DECISIONS.replace("line,1,1", "line,1,1.0\nline,2,0"),
        DECISIONS.replace("name,period,value", "Name,Period,Value"),
    ],
)
def test_decisions_are_read_as_people_save_them(text, value):
    """It sells 40 on average, and spends 7 and 3 x 1. Only period 1 has a profit, of 39 before any depreciation."""
    assert value(text).objective == pytest.approx(40 - 7 - 3 - 0.3 * 39)


@pytest.mark.parametrize(
    ("old", "new", "place", "words"),
    [
        ("line,1,1", "line,1,1\nline,3,1", "decisions.csv:3", "Buy fewer"),
        ("pit.open,3,0", "pit.open,3,1", "decisions.csv:11", "one unbroken run"),
        ("complex.open,1,1", "complex.open,1,0", "decisions.csv:7", "Open it from the start"),
        ("grind,2,coarse", "grind,2,rough", "decisions.csv:4", "`fine`"),
        ("grind,2,coarse\n", "", "decisions.csv", "no row for period 2"),
        ("line,1,1", "line,1,0.5", "decisions.csv:2", "whole number"),
        ("line,1,1", "lime,1,1", "decisions.csv:2", "`line`"),
    ],
)
def test_a_fault_in_the_decisions(old, new, place, words, value):
    with pytest.raises(raymine.InputError) as caught:
        value(DECISIONS.replace(old, new))
    assert place in str(caught.value) and words in str(caught.value)


def test_a_plan_needs_its_decisions_and_must_keep_to_them(value):
    with pytest.raises(raymine.InputError, match=r"decisions\.csv"):
        value(None)
    result = value(DECISIONS.replace("pit.open,1,1", "pit.open,1,0"))
    assert not result.feasible and "pit.life" in result.violations[0]
