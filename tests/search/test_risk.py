"""The CVaR objective, and policies that react to the period's price."""

import itertools

import highspy
import numpy as np
import pytest

import raymine
from raymine.model.price_classes import find_markets
from raymine.model.risk import Risk
from raymine.search.local.scenario_sample import draw_sample
from tests import oracle
from tests.cases import write_case, write_table
from tests.marks import slow
from tests.oracle.reading import read_rows
from tests.oracle.valuation import find_objective
from tests.search.small import bench, mine, small_case

CELLS = [(x, z) for z in range(2) for x in range(1 - z, 4 + z)]  # a section of 3 blocks under 5
PERIODS, RATE, FLEET = 2, 0.1, 40


def section(folder, grades, prices, risk):
    table = {"x": [x for x, _ in CELLS], "y": [0] * len(CELLS), "z": [z for _, z in CELLS]}
    pit = mine(realisations=len(grades), cash="-2 * tonnes", targets={"fleet": {"of": "tonnes", "max": FLEET}})
    pit["materials"] = {"rock": {"to": ["mill", "dump"], "decide": "block"}}
    spec = {"format": 1, "periods": PERIODS, "discount_rate": RATE, "risk": risk, "mines": {"pit": pit}}
    spec |= {"parameters": {"price": {"paths": "price.csv"}}}
    spec |= {"nodes": {"mill": {"cash": "price * metal - 7 * tonnes"}, "dump": {}}}
    table |= {f"g_{n}": row.tolist() for n, row in enumerate(grades, 1)}
    return write_case(folder, spec, blocks=table, price={f"p{n}": row.tolist() for n, row in enumerate(prices)})


def integer_optimum(grades, prices, risk):
    """The programme of Rockafellar and Uryasev (2000), written out."""
    model, blocks, periods = highspy.Highs(), range(len(CELLS)), range(PERIODS)
    model.silent()
    model.setOptionValue("mip_rel_gap", 0.0)
    mined, milled = ([[model.addBinary() for _ in periods] for _ in blocks] for _ in range(2))
    for block, period in itertools.product(blocks, periods):
        model.addConstr(sum(mined[block]) <= 1)
        model.addConstr(milled[block][period] <= mined[block][period])
        for upper in blocks:
            if CELLS[upper][1] == CELLS[block][1] + 1 and abs(CELLS[upper][0] - CELLS[block][0]) <= 1:
                model.addConstr(sum(mined[block][: period + 1]) <= sum(mined[upper][: period + 1]))
    for period in periods:
        model.addConstr(sum(10 * mined[block][period] for block in blocks) <= FLEET)
    threshold, count = model.addVariable(-1e6), len(grades) * len(prices)
    objective = risk["weight"] * threshold
    for grade, price in itertools.product(grades, prices):
        value = sum(
            (float(10 * price[at] * grade[block] - 70) * milled[block][at] - 20 * mined[block][at])
            * (1 + RATE) ** -(at + 1)
            for block, at in itertools.product(blocks, periods)
        )
        shortfall = model.addVariable()
        model.addConstr(shortfall >= threshold - value)
        objective = objective + (1 - risk["weight"]) / count * value - risk["weight"] / risk["tail"] / count * shortfall
    model.maximize(objective)
    return model.getInfo().objective_function_value


@pytest.mark.parametrize("seed", range(8))
@slow
def test_the_plan_is_the_optimum_of_a_separate_programme(seed, tmp_path):
    rng = np.random.default_rng(seed)
    spread = rng.uniform(0, 1.2, len(CELLS))  # some blocks are far less sure than others
    grades, prices = (
        (1.1 * np.exp(spread * rng.normal(size=(4, len(CELLS))))).round(2),
        rng.uniform(7, 14, (2, 2)).round(1),
    )
    risk = {"weight": [0.5, 0.8, 1][seed % 3], "tail": [0.2, 0.5][seed % 2]}
    result, optimum = (
        raymine.solve(section(tmp_path, grades, prices, risk), rounds=10),
        integer_optimum(grades, prices, risk),
    )
    assert result.objective == pytest.approx(optimum, abs=1e-5)
    assert result.bound >= optimum - 1e-6


def test_the_cvar_counts_its_last_scenario_in_part():
    risk, values = Risk(0.25, 0.3), np.array([50.0, 10, 40, 20, 30])
    assert risk.find_cvar(values) == pytest.approx((10 + 20 / 2) / 1.5)
    objective = find_objective(values, risk._asdict())
    assert (risk.weigh(values) @ values, risk.find_contributions(values).mean()) == pytest.approx((objective,) * 2)


def test_aversion_gives_up_a_gamble_and_few_scenarios_are_warned_of(tmp_path):
    """The second block earns 50 or loses 30, and the first always earns 10."""
    blocks, nodes = bench([2, 6], [2, -2]), {"mill": {"cash": "metal - tonnes"}}
    for weight, objective, cvar in ((0, 20, -20), (0.5, 10, 10)):
        result = raymine.solve(small_case(tmp_path, blocks, nodes, risk={"weight": weight, "tail": 0.5}), rounds=1)
        assert (result.objective, result.cvar, result.summary()["cvar"]) == (objective, cvar, cvar)
        assert any("The tail holds only 1 of the 2" in note for note in result.warnings)
    with pytest.raises(raymine.InputError, match="it leaves out `risk`"):
        raymine.solve(tmp_path / "problem.yaml", method="milp", rounds=1)


def test_a_sample_has_lanes_of_its_own_in_the_tail(tmp_path):
    price = {"model": "geometric", "start": 1, "volatility": 0.3, "paths": 30}
    blocks, nodes = bench(*[[grade] for grade in range(20)]), {"mill": {"cash": "price * metal"}}
    problem = raymine.load(small_case(tmp_path, blocks, nodes, parameters={"price": price}, risk={"weight": 1}))
    rng = np.random.default_rng(0)
    values = rng.normal(size=600)
    sample = draw_sample(problem, rng).redraw(problem, values, rng)
    assert np.count_nonzero(values[sample.numbers] <= np.quantile(values, 0.1)) >= 16
    order = np.argsort(values[sample.numbers])
    weights = np.diff(sample.tail_chances[order].cumsum().clip(max=0.1), prepend=0) / 0.1
    assert weights @ values[sample.numbers][order] == pytest.approx(problem.flowsheet.risk.find_cvar(values), abs=0.06)


def marginal_ore(folder, paths, **keys):
    """Four blocks must be dug, two in each period. The poorer ones pay for milling only above a price of 10."""
    pit = mine(targets={"rate": {"of": "tonnes", "min": 20, "max": 20}})
    pit["materials"] = {"ore": {"to": ["mill", "dump"], "clusters": 2, "by": ["g"], "reacts_to": {"price": 2}}}
    write_table(folder / "price.csv", {f"p{number}": path for number, path in enumerate(paths)})
    nodes = {"mill": {"cash": "price * metal - 10 * tonnes"}, "dump": {}}
    return small_case(
        folder, bench([1, 1, 1, 1]), nodes, pit, periods=2, parameters={"price": {"paths": "price.csv", **keys}}
    )


def test_cut_offs_follow_the_price_and_held_out_paths_are_classed_by_the_plan(tmp_path):
    path, run = marginal_ore(tmp_path, [[6, 16], [14, 4], [7, 5], [13, 15], [30, 2]], holdout=1), tmp_path / "run"
    result = raymine.solve(path, rounds=1, out=run)
    assert result.objective == pytest.approx(20 * (6 + 4 + 0 + 3 + 5) / 4)
    assert result.bound >= result.objective
    assert result.holdout.objective == pytest.approx(20 * 20) == oracle.value(path, run).holdout.objective
    assert [float(row["above"]) for row in read_rows(run / "classes.csv")] == [10, 10]
    assert {(row["class.price"], row["destination"]) for row in read_rows(run / "policy.csv")} == {
        ("1", "dump"),
        ("2", "mill"),
    }
    assert {row["chance"] for row in read_rows(run / "schedule.csv")} == {"0.5"}
    page = (run / "report.html").read_text()
    assert "price up to 10" in page
    assert "price above 10" in page

    dearer = marginal_ore(tmp_path / "dearer", [[11, 12], [30, 40]])  # its own limits would lie at 20.5 and 26
    assert raymine.evaluate(dearer, run).objective == pytest.approx(20 * (1 + 2 + 20 + 30) / 2)


def test_later_prices_never_change_an_earlier_destination(tmp_path):
    rng, run = np.random.default_rng(0), tmp_path / "run"
    paths = rng.uniform(2, 18, (12, 2)).round(1)
    plan = raymine.solve(marginal_ore(tmp_path, paths.tolist()), rounds=1, out=run).plan
    seen = set()
    for number in range(5):
        paths[:, 1] = rng.uniform(2, 18, 12).round(1)
        problem = raymine.load(marginal_ore(tmp_path / str(number), paths.tolist()))
        markets = find_markets(problem.flowsheet, plan.class_limits, problem.scenarios)
        assert markets[0].tolist() == (paths[:, 0] > np.median(paths[:, 0])).tolist()
        milled = oracle.value(problem.files[0], run).flows["mill", "tonnes"]
        assert raymine.evaluate(problem, run).profiles["mill", "tonnes"][:, 0] == pytest.approx(milled.mean(axis=1))
        seen.add((tuple(milled[0]), tuple(milled[1])))
    assert (len({first for first, _ in seen}), len(seen)) == (1, 5)


def test_a_plan_without_classes_holds_for_all_and_each_kind_starts_the_other(tmp_path):
    reacting = marginal_ore(tmp_path, [[6, 16], [16, 6]])
    fixed = tmp_path / "fixed.yaml"
    fixed.write_text(reacting.read_text().replace("reacts_to: {price: 2}", ""))
    plain = raymine.solve(fixed, rounds=1, out=tmp_path / "plain")
    assert raymine.evaluate(reacting, tmp_path / "plain").objective == plain.objective == 40
    assert raymine.solve(reacting, rounds=1, start=tmp_path / "plain", out=tmp_path / "run").objective == 120
    assert raymine.solve(fixed, rounds=1, start=tmp_path / "run").objective == 40
    with pytest.raises(raymine.InputError, match="ore has no such class of price"):
        raymine.evaluate(fixed, tmp_path / "run")
    (tmp_path / "run/classes.csv").unlink()
    with pytest.raises(raymine.InputError, match=r"there is no classes\.csv, which `reacts_to` needs"):
        raymine.evaluate(reacting, tmp_path / "run")
