"""Revenue-factor shells and their table, against pits that are solved one at a time and sums made by hand."""

import numpy as np
import pytest

import raymine
from raymine.analysis.ultimate_pit import read_factors
from raymine.run import pit_job
from tests.cases import write_case
from tests.oracle.reading import read_rows

Z, Y, X = np.indices((4, 7, 9)).reshape(3, -1)
GRADES = np.random.default_rng(0).lognormal(0, 0.6, (3, len(X))).round(2) * np.exp(-((X - 4) ** 2 + (Y - 3) ** 2) / 9)


def deposit(folder, price=10.0, grades=GRADES, priced_in_blocks=False):
    blocks = {"x": X.tolist(), "y": Y.tolist(), "z": Z.tolist()}
    blocks |= {f"g_{at}": row.tolist() for at, row in enumerate(grades, 1)}
    mine = {"blocks": "blocks.csv", "block_size": 1, "slope": 50, "realisations": len(grades), "cash": "-1.5 * tonnes"}
    mine["attributes"] = {"tonnes": 2, "metal": "2 * g"} | ({"sales": "metal * price"} if priced_in_blocks else {})
    mine["materials"] = {"rock": {"to": ["mill", "dump"], "clusters": 3, "by": "g"}}
    mill = {"cash": f"{'sales' if priced_in_blocks else 'metal * price'} - cost * tonnes", "capacity": {"tonnes": 30}}
    spec = {"format": 1, "periods": 3, "discount_rate": 0.2, "parameters": {"price": price, "cost": 3, "idle": 1}}
    return write_case(folder, spec | {"mines": {"pit": mine}, "nodes": {"mill": mill, "dump": {}}}, blocks=blocks)


def read_column(path, name):
    return np.array([float(row[name] or "nan") for row in read_rows(path)])


@pytest.mark.parametrize("priced_in_blocks", [False, True])
def test_each_shell_is_the_ultimate_pit_at_its_price(priced_in_blocks, tmp_path):
    pit_job(deposit(tmp_path, priced_in_blocks=priced_in_blocks), tmp_path / "run", "0.1:2:0.3", "price")
    factor, sizes = read_column(tmp_path / "run" / "shells.csv", "factor"), []
    for level in read_column(tmp_path / "run" / "pits.csv", "factor"):
        own, _ = pit_job(deposit(tmp_path / "own", 10 * float(level)), tmp_path / "own" / "run")
        assert np.array_equal(factor <= level, own.plan.period == 0)
        sizes.append((factor <= level).sum())
    assert (sizes[0], len(sizes), len(set(sizes)) > 4) == (0, 7, True)


def test_the_table_adds_up_its_blocks(tmp_path):
    pit_job(deposit(tmp_path), tmp_path / "run", "0.7,1,1.6", "price")
    factor = read_column(tmp_path / "run" / "shells.csv", "factor")
    for row in read_rows(tmp_path / "run" / "pits.csv"):
        grades = GRADES[:, factor <= float(row["factor"])]
        is_ore, values = grades * 10 > 3, (2 * (grades * 10 - 3).clip(min=0) - 3).sum(axis=1)
        rock, ore, metal = 2 * grades.shape[1], 2 * is_ore.sum() / 3, 2 * (grades * is_ore).sum() / 3
        expected = {
            "rock": rock,
            "ore": ore,
            "waste": rock - ore,
            "strip_ratio": rock / ore - 1,
            "value": values.mean(),
        }
        expected |= {"ore.metal": metal, "grade.metal": metal / ore, "value_p10": np.percentile(values, 10)}
        expected |= {"ore_p90": np.percentile(2 * is_ore.sum(axis=1), 90)}
        assert {key: float(row[key]) for key in expected} == pytest.approx(expected)
        assert float(row["worst_case_npv"]) <= float(row["best_case_npv"]) + 1e-9 < float(row["value"])


def test_the_best_case_takes_shells_in_turn_and_the_worst_benches(tmp_path):
    blocks = {"x": [0, 2, 0, 2], "y": [0] * 4, "z": [1, 1, 0, 0], "sales": [0, 0, 10, 3]}
    mine = {"blocks": "blocks.csv", "block_size": 1, "slope": 90, "attributes": {"tonnes": 1, "sales": "sales"}}
    mine |= {"cash": "price * sales - tonnes", "targets": {"fleet": {"of": "tonnes", "max": 2}}}
    spec = {"format": 1, "periods": 1, "discount_rate": 1, "parameters": {"price": 1}, "mines": {"pit": mine}}
    columns = pit_job(write_case(tmp_path, spec, blocks=blocks), tmp_path / "run", "0.5,1", "price")[1].columns
    assert columns["best_case_npv"].tolist() == [8 / 2, 8 / 2 + 1 / 4]
    assert columns["worst_case_npv"].tolist() == [8 / 2, -2 / 2 + 11 / 4]


def test_a_blocks_chance_is_its_share_of_the_realisations_own_pits(tmp_path):
    pit_job(deposit(tmp_path), tmp_path / "run")
    own = [
        pit_job(deposit(tmp_path / "own", grades=[row]), tmp_path / "own" / "run")[0].plan.period == 0 for row in GRADES
    ]
    chance = read_column(tmp_path / "run" / "shells.csv", "chance")
    assert chance == pytest.approx(np.mean(own, axis=0))
    assert len(set(chance)) > 2


@pytest.mark.parametrize("text", ["1:0.5:0.1", "0:1:0.1", "0.5:1:0", "0.5:1", "a,b", "", "nan", "0.001:9:0.001"])
def test_faulty_factors_are_refused(text):
    with pytest.raises(raymine.InputError, match="`--factors` is"):
        read_factors(text)


def test_a_range_of_factors_ends_on_its_last():
    assert read_factors("0.3:1.5:0.05").tolist() == [at / 100 for at in range(30, 151, 5)]


@pytest.mark.parametrize(
    ("name", "message"), [("prices", "no parameter.*`price`"), ("cost", "Name the prices"), ("idle", "Name the prices")]
)
def test_only_prices_can_be_scaled(name, message, tmp_path):
    with pytest.raises(raymine.InputError, match=message):
        pit_job(deposit(tmp_path), tmp_path / "run", None, name)
