"""The ultimate pit where ground may not be mined, and its block values over many price paths."""

import numpy as np
import pytest

import raymine
from raymine.run import pit_job
from raymine.valuation import alone, envelope
from tests import oracle
from tests.cases import write_case
from tests.oracle.reading import read_rows
from tests.search.small import mine, small_case
from tests.valuation.test_alone import smallest_best_pit


@pytest.mark.parametrize("seed", range(3))
def test_no_shell_holds_ground_that_is_never_mined_or_lies_under_it(seed, tmp_path):
    rng, (x, y, z) = np.random.default_rng(seed), np.indices((8, 3, 3)).reshape(3, -1).tolist()
    grade, first = rng.lognormal(0, 1, len(x)).round(3), rng.choice([1, 2, 3], len(x), p=[0.6, 0.3, 0.1])
    blocks = {"x": x, "y": y, "z": z, "g_1": grade.tolist(), "first": first.tolist()}
    path = small_case(tmp_path, blocks, {"mill": {"cash": "metal - tonnes"}}, mine(earliest="first"), periods=2)
    result, _ = pit_job(path, tmp_path / "run")
    factors = np.array([float(row["factor"] or "inf") for row in read_rows(tmp_path / "run/shells.csv")])
    values, predecessors = 10 * grade - 10, oracle.read_problem(path).mines["pit"].predecessors
    for factor in (0.3, 0.6, 1):
        shell = smallest_best_pit(np.where(first > 2, -1e6, np.minimum(factor * values, values)), predecessors)
        assert np.flatnonzero(factors <= factor).tolist() == shell
    assert result.objective == pytest.approx(values[shell].sum())
    assert 0 < result.objective < values[smallest_best_pit(values, predecessors)].sum()
    assert 2 in first[shell]


def test_a_pit_with_no_ground_to_mine_says_so(tmp_path):
    blocks = {"x": [0], "y": [0], "z": [0], "g_1": [5]}
    result, table = pit_job(
        small_case(tmp_path, blocks, {"mill": {"cash": "metal"}}, mine(earliest=2)), tmp_path / "run"
    )
    assert (result.objective, table.columns["blocks"].max()) == (0, 0)
    assert "may never be mined" in result.notes[0]


MILLS = {
    "0.9 * metal * (p - 1) - tonnes * q": lambda m, t, p, q: 0.9 * m * (p - 1) - t * q,
    "metal * p / q - 7": lambda m, t, p, q: m * p / q,
    "metal * p - 0.5 * max(0, metal * p - q * tonnes) - 4 * tonnes": (
        lambda m, t, p, q: m * p - 0.5 * np.maximum(0, m * p - q * t) - 4 * t
    ),
    "min(metal * p, 9 * tonnes) - abs(metal * q - tonnes)": lambda m, t, p, q: (
        np.minimum(m * p, 9 * t) - abs(m * q - t)
    ),
    "metal * (p if p >= 5 else q) - 2 * tonnes": lambda m, t, p, q: m * np.where(p >= 5, p, q) - 2 * t,
    "metal * p if metal * p >= 6 * tonnes and not q == 3 else 0": lambda m, t, p, q: (
        m * p * (m * p >= 6 * t) * (q != 3)
    ),
    "metal * p if tonnes > 9 or q > 3 else -tonnes": lambda m, t, p, q: np.where((t > 9) | (q > 3), m * p, -t),
    "tonnes * paid(metal * p / tonnes)": lambda m, t, p, q: t * np.interp(m * p / t, [0, 4, 9], [-3, 1, 8]),
    "metal * log(p) * q - tonnes / (p * metal)": lambda m, t, p, q: m * np.log(p) * q - t / (p * m),
    "9 * sqrt(metal * p) - 4 * tonnes": lambda m, t, p, q: 9 * np.sqrt(m * p) - 4 * t,
}


def write_paths_case(folder, cash):
    """Round numbers, so that paths repeat and comparisons tie."""
    rng = np.random.default_rng(0)
    tonnes, grades = rng.integers(5, 15, 60), rng.integers(1, 30, (2, 60)) / 10
    p, q = rng.integers(10, 90, 50) / 10, np.array([2, 3, 3, 4.5])
    blocks = {"x": list(range(60)), "y": [0] * 60, "z": [0] * 60, "t": tonnes.tolist()}
    blocks |= {"g_1": grades[0].tolist(), "g_2": grades[1].tolist()}
    pit = mine(realisations=2, attributes={"tonnes": "t", "metal": "t * g"}, cash="-0.1 * q * tonnes - p")
    pit["materials"] = {"ore": {"to": ["mill", "leach", "dump"], "decide": "block"}}
    spec = {"format": 1, "periods": 1, "discount_rate": 0, "mines": {"pit": pit}}
    spec |= {
        "parameters": {"p": {"paths": "p.csv"}, "q": {"paths": "q.csv"}},
        "curves": {"paid": [[0, -3], [4, 1], [9, 8]]},
    }
    spec["nodes"] = {"mill": {"cash": cash}, "leach": {"cash": "0.4 * metal * p - tonnes"}, "dump": {}}
    paths = {
        name: {f"path{at}": [price] for at, price in enumerate(own.tolist())} for name, own in (("p", p), ("q", q))
    }
    problem = raymine.load(write_case(folder, spec, blocks=blocks, **paths))
    return problem, problem.amounts[:, :, 1].T[:, None, None], tonnes, p[:, None, None], q[:, None]


@pytest.fixture
def small_batches(monkeypatch):
    """So that a few paths are halved as thousands are."""
    monkeypatch.setattr(alone, "PARAMETERS", alone.BlockValueParameters(batch=300))
    monkeypatch.setattr(envelope, "PARAMETERS", envelope.EnvelopeParameters(few_pairs=100))


@pytest.mark.parametrize("cash", MILLS)
def test_values_over_many_paths_are_those_of_every_pair(cash, small_batches, tmp_path):
    problem, m, t, p, q = write_paths_case(tmp_path, cash)
    at_nodes = np.array(np.broadcast_arrays(MILLS[cash](m, t, p, q), 0.4 * m * p - t, 0)) - 0.1 * q * t
    at_nodes, chosen = at_nodes.reshape(3, -1, len(t)), np.arange(len(t)) % 3 > 0
    values, destination = alone.block_values(problem)
    assert values == pytest.approx(at_nodes.max(axis=0).mean(axis=0), rel=1e-11, abs=1e-11)
    assert destination.tolist() == at_nodes.mean(axis=1).argmax(axis=0).tolist()
    assert alone.value_by_scenario(problem, chosen) == pytest.approx(at_nodes.max(axis=0) @ chosen, rel=1e-11)


def test_cash_that_is_linear_in_prices_is_never_worked_out_pair_by_pair(small_batches, monkeypatch, tmp_path):
    problem, *_ = write_paths_case(tmp_path, next(iter(MILLS)))
    monkeypatch.delattr(alone, "_value_plainly")
    assert alone.block_values(problem)[0].any()


def test_a_value_that_is_not_finite_on_one_path_is_named(small_batches, tmp_path):
    problem, *_ = write_paths_case(tmp_path, "sqrt(metal * (p - 1.5))")
    with pytest.raises(raymine.InputError, match=r"mill.cash gives NaN for a block taken alone"):
        alone.block_values(problem)
