"""A change of units, or a huge number that never counts, changes neither the bound nor the plan's worth."""

import math

import numpy as np
import pytest

import raymine
from raymine.model.problem import make_sums_exact
from tests.cases import write_table
from tests.marks import slow
from tests.search.deposits import graded_case, graded_spec

NOISE = 4e-3  # between seeds, after one round


def solved(folder, spec, **options):
    """The start, and the plan after a round."""
    problem = raymine.load(graded_case(folder, spec))
    return [raymine.solve(problem, rounds=rounds, **options) for rounds in (0, 1)]


def assert_alike(results, usual, scale=1):
    for own, other, noise in zip(results, usual, (5 * NOISE, NOISE), strict=True):
        assert own.feasible
        assert own.objective / scale == pytest.approx(other.objective, noise)
        assert (own.bound or 0) / scale == pytest.approx(other.bound or 0, 1e-3)


def lifted(limit, periods=6):
    spec = graded_spec(periods)
    fleet, mill = spec["mines"]["pit"]["targets"]["fleet"], spec["nodes"]["mill"]["capacity"]
    fleet["max"], mill["tonnes"] = ({1: usual, periods: limit} for usual in (fleet["max"], mill["tonnes"]))
    return spec


@pytest.mark.parametrize("limit", [1e8, 1e12, 1e15, 1e30, 1e200])
@slow
def test_a_huge_limit_is_as_none(limit, tmp_path):
    assert_alike(solved(tmp_path, lifted(limit)), solved(tmp_path, lifted(math.inf)))


@slow
def test_so_it_is_where_periods_are_pooled(tmp_path):
    assert_alike(solved(tmp_path, lifted(1e15, 75)), solved(tmp_path, lifted(math.inf, 75)))


HUGE_TARGETS = {
    "minimum": {"of": "gold", "min": -1e18},
    "soft maximum": {"of": "gold", "max": 1e20, "penalty": 3},
    "squared": {"of": "gold", "max": 1e200, "penalty": 3, "exponent": 2},
    "penalty": {"of": "gold", "max": 1e9, "penalty": 1e18},
    "ratio": {"of": "gold", "per": "tonnes", "max": {1: 50, 3: 1e15}},
}


@pytest.mark.parametrize("kind", HUGE_TARGETS)
@slow
def test_a_target_that_is_never_missed_changes_nothing(kind, tmp_path):
    spec = graded_spec()
    spec["nodes"]["mill"]["targets"] = {"huge": HUGE_TARGETS[kind]}
    assert_alike(solved(tmp_path, spec), solved(tmp_path, graded_spec()))


@pytest.mark.parametrize("recovery", ["45", "50 * gold / (gold + 0.1 * tonnes)"])
@slow
def test_a_destination_that_a_huge_cost_forbids_changes_nothing(recovery, tmp_path):
    usual, spec = graded_spec(), graded_spec()
    for each in (usual, spec):
        each["nodes"]["mill"]["cash"] = f"{recovery} * gold - 14 * tonnes"
    spec["nodes"]["river"] = {"cash": "-1e19 * tonnes"}
    spec["mines"]["pit"]["materials"]["rock"]["to"].insert(0, "river")
    assert_alike(solved(tmp_path, spec), solved(tmp_path, usual))


@pytest.mark.parametrize("money", [1e-6, 1e9])
@slow
def test_the_currency_changes_nothing(money, tmp_path):
    assert_alike(solved(tmp_path, graded_spec(money=money)), solved(tmp_path, graded_spec()), money)


def pcpsp(folder, forbidden):
    """A section of 60 blocks, of which two thirds may not go to the mill, destination 0."""
    rng, (z, x) = np.random.default_rng(2), np.indices((5, 12)).reshape(2, -1)
    is_ore, gain = rng.uniform(size=60) < 0.33, rng.uniform(500, 9000, 60).round(2)
    lines = ["TYPE: PCPSP", "NBLOCKS: 60", "NPERIODS: 3", "NDESTINATIONS: 2", "NRESOURCE_SIDE_CONSTRAINTS: 2"]
    lines += ["DISCOUNT_RATE: 0.1", "OBJECTIVE_FUNCTION:"]
    lines += [f"{block} {gain[block] if is_ore[block] else forbidden} -700.5" for block in range(60)]
    lines += [
        "RESOURCE_CONSTRAINT_LIMITS:",
        *(f"{row} {period} L {(15, 5)[row]}" for row in (0, 1) for period in range(3)),
    ]
    lines += ["RESOURCE_CONSTRAINT_COEFFICIENTS:"]
    lines += [f"{block} {to} {row} 1" for block in range(60) for to, row in ((0, 0), (1, 0), (0, 1))]
    above = [np.flatnonzero((z == z[block] + 1) & (abs(x - x[block]) <= 1)) for block in range(60)]
    write_table(folder / "a.pcpsp", "\n".join([*lines, "EOF", ""]))
    write_table(
        folder / "a.prec", "".join(f"{n} {len(own)} {' '.join(map(str, own))}\n" for n, own in enumerate(above))
    )
    return folder / "a.pcpsp"


@pytest.mark.parametrize("forbidden", ["-1e12", "-5.36024E+19", "-1e30"])
@pytest.mark.parametrize("method", ["auto", "milp"])
def test_minelib_s_way_to_forbid_a_destination_is_as_any_loss(method, forbidden, tmp_path):
    best = raymine.solve(pcpsp(tmp_path, -5000), rounds=3, method="milp")
    assert best.gap < 1e-6 < best.objective
    result = raymine.solve(pcpsp(tmp_path, forbidden), rounds=3, method=method)
    assert result.objective == pytest.approx(best.objective, 1e-9)
    assert best.objective <= result.bound * (1 + 1e-9) < (1.2 if method == "auto" else 1 + 1e-6) * best.objective
    assert any("whole blocks" in note for note in result.notes)


@pytest.mark.parametrize("share", [0.01, 0.5, 0.99])
def test_rounding_for_exact_sums_spares_the_values_beside_huge_ones(share):
    rng = np.random.default_rng(0)
    values = rng.normal(0, 1e4, 5000)
    is_huge = rng.uniform(size=len(values)) < share
    amounts = np.where(is_huge, -5.36024e19, values)[:, None, None]
    make_sums_exact(amounts, [(slice(0, len(values)), 1)])
    ordinary = amounts[~is_huge, 0, 0]
    assert ordinary == pytest.approx(values[~is_huge], abs=1e-7)
    assert (amounts[is_huge] == -5.36024e19).all()
    assert sum(ordinary) == sum(ordinary[::-1]) == math.fsum(ordinary)
