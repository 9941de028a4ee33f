"""The prices in a sample's lanes."""

import numpy as np
import pytest

import raymine
from raymine.model.plan import empty_plan
from raymine.search.local.context import make_context
from raymine.search.local.matched_prices import match_prices
from tests.cases import write_case
from tests.search.small import mine

REALISATIONS, PATHS, PERIODS = 6, 40, 3


def priced(folder, target="tonnes"):
    rng = np.random.default_rng(0)
    table = {"x": list(range(12)), "y": [0] * 12, "z": [0] * 12}
    table |= {f"g_{n}": rng.lognormal(0, 0.8, 12).round(2).tolist() for n in range(1, REALISATIONS + 1)}
    prices = {f"p{n}": rng.lognormal(2.4, 0.25, PERIODS).round(1).tolist() for n in range(PATHS)}
    pit = mine(realisations=REALISATIONS, targets={"fleet": {"of": target, "max": 1e4}})
    pit["materials"] = {"rock": {"to": ["mill"]}}
    spec = {"format": 1, "periods": PERIODS, "discount_rate": 0.1, "mines": {"pit": pit}}
    spec |= {"parameters": {"price": {"paths": "price.csv"}}, "nodes": {"mill": {"cash": "price * metal - 7 * tonnes"}}}
    return raymine.load(write_case(folder, spec, blocks=table, price=prices))


@pytest.mark.parametrize("seed", range(4))
def test_where_cash_is_linear_in_price_a_sample_gives_the_value_on_all_scenarios(seed, tmp_path):
    problem, rng = priced(tmp_path), np.random.default_rng(seed)
    evaluator, plan = make_context(problem, {}, rng).evaluator, empty_plan(problem, {})
    plan.period[:] = rng.integers(PERIODS, size=12)
    paths = problem.flowsheet.parameters["price"]
    metal = [problem.amounts[plan.period == period, :, 1].sum(axis=0).mean() for period in range(PERIODS)]
    tonnes = [problem.amounts[plan.period == period, 0, 0].sum() for period in range(PERIODS)]
    expected = (paths.mean(axis=1) * metal - 7 * np.array(tonnes)) @ problem.flowsheet.discount
    assert evaluator.sample.size < REALISATIONS * PATHS / 4
    assert evaluator.evaluate(plan).value == pytest.approx(expected)
    assert evaluator.value_of(plan) == pytest.approx(expected)


def test_a_price_that_a_limit_reads_is_left_alone(tmp_path):
    problem = priced(tmp_path, "price * metal")
    assert match_prices(problem, np.arange(12), 12) == {}
