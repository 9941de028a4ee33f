"""Tax, depreciation, IRR and payback, against figures worked by hand."""

import re

import numpy as np
import pytest

import raymine
from tests.cases import write_case
from tests.manual.pages import blocks_of, text_of
from tests.search.small import bench, small_case


def test_the_manuals_worked_case(tmp_path):
    text = next(block.text for block in blocks_of("reference/money", "yaml") if "initial_capital: 300" in block.text)
    tables = {"blocks": "x,y,z,margin\n0,0,0,50\n10,0,0,300\n20,0,0,200\n", "schedule": "block,period\n0,1\n1,2\n2,3\n"}
    tables["decisions"] = {"name": ["complex.open"] * 3, "period": [1, 2, 3], "value": [1] * 3}
    result = raymine.evaluate(write_case(tmp_path, text, **tables), tmp_path)
    rows = re.findall(
        r"^\| `(\w+)`[^|]*\| (.*) \|$", text_of("reference/money").partition("## A case")[2], re.MULTILINE
    )
    assert [name for name, _ in rows] == ["fixed_cost", "closure_cost", "capital", "depreciation", "tax", "cash"]
    for name, cells in rows:
        assert result.profiles["complex", name][:, 0] == pytest.approx([float(cell) for cell in cells.split("|")])
    npv, irr, payback = (
        float(re.search(rf"{name} is .*?\*\*([\d.]+)", text_of("reference/money"))[1])
        for name in ("NPV", "IRR", "payback")
    )
    assert (result.objective, 100 * result.irr.p50) == (pytest.approx(npv, abs=0.005), pytest.approx(irr, abs=0.05))
    assert result.payback.p50 == pytest.approx(payback, abs=0.005)


def returns_of(folder, capital, *cash, **keys):
    keys |= {"periods": len(cash), "parameters": {"flow": list(cash)}, "cash": "flow", "initial_capital": capital}
    path = small_case(folder, bench([1]), {"mill": {}}, **keys)
    (folder / "schedule.csv").write_text("block,period\n0,0\n")
    return raymine.evaluate(path, folder)


@pytest.mark.parametrize("seed", range(5))
def test_the_irr_makes_the_npv_zero_over_unequal_periods(seed, tmp_path):
    rng = np.random.default_rng(seed)
    cash, lengths = rng.uniform(10, 60, 6).tolist(), rng.choice([0.25, 1, 2], 6).tolist()
    keys = {"period_length": lengths, "discounting": ["end", "middle"][seed % 2]}
    rate = returns_of(tmp_path, 100, *cash, **keys).irr.p50
    assert returns_of(tmp_path, 100, *cash, discount_rate=rate, **keys).objective == pytest.approx(0, abs=1e-6)


def test_two_rates_of_return_give_none_and_a_note(tmp_path):
    result = returns_of(tmp_path, 100, 230, -132)  # both 10 % and 20 %
    assert result.irr is None and any("IRR" in note for note in result.notes)


def test_nothing_spent_first_gives_neither_figure(tmp_path):
    result = returns_of(tmp_path, 0, 10, 20)
    assert (result.irr, result.payback) == (None, None)


def test_capital_that_is_never_repaid_has_no_payback_and_a_negative_rate(tmp_path):
    result = returns_of(tmp_path, 100, 80)
    assert (result.irr.p50, result.payback.p50) == (pytest.approx(-0.2), None)
