"""The search takes a price's mean path only where that changes no plan's objective."""

import pytest

import raymine
from raymine.search.linear.mean_paths import average_price_paths
from tests.search.deposits import graded_case, graded_spec

CASH = "price * gold - 14 * tonnes"


def with_paths(folder, cash=CASH, mill=None, **keys):
    (folder / "price.csv").write_text("a,b,c\n" + "".join(f"{30 + t},{45 - 2 * t},{66 + t}\n" for t in range(6)))
    spec = graded_spec() | {"parameters": {"price": {"paths": "price.csv"}}} | keys
    spec["nodes"]["mill"] |= {"cash": cash} | (mill or {})
    return raymine.load(graded_case(folder, spec))


@pytest.mark.parametrize("cash", [CASH, "min(0.9, gold / tonnes) * gold * (price - 2) - 14 * tonnes"])
def test_cash_that_is_linear_in_the_price_has_the_same_mean_on_fewer_scenarios(cash, tmp_path):
    problem = with_paths(tmp_path, cash)
    averaged, result = average_price_paths(problem), raymine.solve(problem, rounds=0)
    assert (result.scenarios, averaged.scenarios.shape[1]) == (9, 3)
    assert raymine.evaluate(averaged, result.plan).objective == pytest.approx(result.objective, rel=1e-12)
    assert result.bound >= result.objective


@pytest.mark.parametrize(
    "change",
    [
        {"cash": "min(price, 50) * gold - 14 * tonnes"},
        {"cash": "price * price / 50 * gold - 14 * tonnes"},
        {"mill": {"targets": {"sales": {"of": "price * gold", "min": 1e7, "penalty": 0.1}}}},
        {"scenarios": "paired"},
    ],
    ids=["a cap", "a square", "a target", "paired"],
)
def test_paths_stay_where_their_mean_would_give_another_value(change, tmp_path):
    problem = with_paths(tmp_path, **change)
    assert average_price_paths(problem) is problem
