"""`mining_width` and a hard `sink_rate`: the rows of bits against the plain rule, and what is said of a breach."""

import numpy as np
import pytest

import raymine
from benchmarks.width import count_without_room
from raymine.model.fingerprint import fingerprint
from raymine.model.template import WIDEST, make_template
from raymine.valuation.floors import make_floors
from raymine.valuation.mineability import measure_mineability
from raymine.valuation.room import find_breaches
from tests.cases import write_case
from tests.oracle import room
from tests.search.wide import load_ragged, plain_breaches, ragged_case, random_schedule


@pytest.mark.parametrize(("across", "cells"), [(1, 1), (2, 4), (3, 9), (4, 12), (5, 21)])
def test_the_template_has_the_cells_that_the_manual_says(across, cells):
    assert make_template(10 * across, (10, 10, 5)).sum() == len(room.template(10 * across, (10, 10, 5))) == cells


def test_a_width_that_is_a_whole_number_of_blocks_needs_no_more():
    assert make_template(0.1 + 0.2, (0.1, 0.1, 1)).shape == (3, 3)
    assert make_template(30.01, (10, 15, 1)).shape == (3, 4)


@pytest.mark.parametrize("seed", range(40))
def test_breaches_are_those_of_the_plain_rule(seed, tmp_path):
    problem, rng = load_ragged(tmp_path, seed, mines=1 + seed % 3), np.random.default_rng(seed)
    floors = make_floors(problem)
    for period in (random_schedule(problem, rng), rng.integers(problem.periods + 1, size=problem.block_count)):
        assert find_breaches(floors, period).tolist() == plain_breaches(problem, period)


@pytest.mark.parametrize(("seed", "width"), [(0, 25), (1, 70), (3, 130), (7, 8 * WIDEST)])
def test_rows_longer_than_a_word_have_no_seams(seed, width, tmp_path):
    problem, rng = load_ragged(tmp_path, seed, columns=150, mining_width=width), np.random.default_rng(seed)
    period = random_schedule(problem, rng)
    expected = plain_breaches(problem, period)
    assert expected
    assert find_breaches(make_floors(problem), period).tolist() == expected


@pytest.mark.parametrize("seed", range(6))
def test_the_benchmarks_checker_counts_as_the_plain_rule_does(seed, tmp_path):
    problem = load_ragged(tmp_path, seed, mining_width=40)
    (mine,), period = problem.mines, random_schedule(problem, np.random.default_rng(seed))
    cell = np.column_stack(np.unravel_index(mine.cells.index, mine.cells.shape)[::-1])
    has_mass, written = problem.amounts[:, 0, 0] > 0, (period + 1) % (problem.periods + 1)
    counted = count_without_room(cell[has_mass], written[has_mass], 40, mine.cells.size)
    assert counted == len(plain_breaches(problem, period))


def terrace_case(folder, periods, **keys):
    """Three benches of 9 by 9 blocks of 10 m, and a plan from a function of a block's cell."""
    z, y, x = np.indices((3, 9, 9)).reshape(3, -1).tolist()
    mine = {"blocks": "blocks.csv", "slope": 45, "attributes": {"tonnes": 2}, "cash": "tonnes"} | keys
    blocks = {"x": [10 * at + 5 for at in x], "y": [10 * at + 5 for at in y], "z": [10 * at + 305 for at in z]}
    schedule = {"mine": ["pit"] * len(x), "block": range(len(x)), "period": list(map(periods, x, y, z))}
    spec = {"format": 1, "periods": 3, "discount_rate": 0, "mines": {"pit": mine}}
    return write_case(folder, spec, blocks=blocks, schedule=schedule)


def two_rings(x, y, z):
    """A pit with a floor of 3 by 3 on the middle bench, and then a ring one block wide around it."""
    beyond = max(abs(x - 4), abs(y - 4)) - z
    return 0 if z == 0 or beyond > 1 else 1 + (beyond == 1)


def test_a_breach_is_named_with_its_period_place_and_bench(tmp_path):
    result = raymine.evaluate(terrace_case(tmp_path, two_rings, mining_width=30), tmp_path)
    assert result.violations == (
        "`pit.mining_width` is broken: in period 2, block 172 of pit at (15, 15, 325), on the bench at 325, "
        "has no floor 30 wide to be dug from. The same goes for 23 more blocks, in that period.",
    )
    assert result.deviations["pit.mining_width"]["over"] == 24
    assert raymine.evaluate(terrace_case(tmp_path, two_rings, mining_width=20), tmp_path).feasible


@pytest.mark.parametrize("penalty", [{}, {"penalty": "hard"}])
def test_a_sink_rate_with_no_penalty_is_hard(penalty, tmp_path):
    path = terrace_case(tmp_path, lambda x, y, z: 1, sink_rate={"max": 15} | penalty)
    (violation,) = raymine.evaluate(path, tmp_path).violations
    assert violation.startswith("`pit.sink_rate` is broken: in period 1, block 0 of pit at (5, 5, 305), on the bench")
    assert "more than 15 below another block of that period. The same goes for 80 more" in violation


def test_mineability_is_measured_without_the_key(tmp_path):
    problem = raymine.load(terrace_case(tmp_path, two_rings))
    (own,) = measure_mineability(problem, raymine.evaluate(problem, tmp_path).plan.period, by_mass=True)
    assert own.mined.tolist() == [2 * (25 + 9), 2 * (24 + 16), 0]
    assert {width: cramped.tolist() for width, cramped in own.cramped.items()} == {
        20: [0, 0, 0],
        30: [0, 2 * 24, 0],
        40: [2 * (9 + 4), 2 * (24 + 4), 0],
        60: [2 * (25 + 9), 2 * (24 + 16), 0],
    }
    assert (own.patches.tolist(), own.benches.tolist(), own.sunk.tolist()) == ([1, 2, 0], [2, 2, 0], [20, 10, 0])


def test_a_width_of_one_block_is_no_rule_and_says_so(tmp_path):
    free = raymine.load(terrace_case(tmp_path, two_rings))
    narrow = raymine.load(terrace_case(tmp_path, two_rings, mining_width=10))
    assert not narrow.has_hard_shapes
    assert fingerprint(narrow) == fingerprint(free) != fingerprint(raymine.load(ragged_case(tmp_path, 0)))
    assert any("changes nothing" in note for note in narrow.notes)
    wide = [fingerprint(raymine.load(terrace_case(tmp_path, two_rings, mining_width=width))) for width in (20, 30)]
    assert fingerprint(free) != wide[0] != wide[1]


def test_a_width_beyond_the_deposit_gets_a_message(tmp_path):
    problem = raymine.load(terrace_case(tmp_path, two_rings, mining_width=120))
    assert any("mining_width" in note and "wider than the whole deposit (90 by 90)" in note for note in problem.notes)
    with pytest.raises(raymine.InputError, match=r"mining_width.*wider than the whole deposit.*same units"):
        raymine.load(terrace_case(tmp_path, two_rings, mining_width=9000))
    with pytest.raises(raymine.InputError, match=r"mining_width.*spans 40 blocks, and the most is 30"):
        raymine.load(ragged_case(tmp_path, 3, columns=150, mining_width=400, block_size=10))


@pytest.mark.parametrize("width", [0, -30, "wide", [30, 40], float("inf"), float("nan"), True])
def test_a_width_must_be_a_positive_number(width, tmp_path):
    with pytest.raises(raymine.InputError, match="mining_width"):
        raymine.load(terrace_case(tmp_path, two_rings, mining_width=width))


@pytest.mark.parametrize("keys", [{"mining_width": 30}, {"sink_rate": {"max": 30}}])
def test_blocks_with_no_positions_are_refused(keys, tmp_path):
    mine = {"blocks": "blocks.csv", "precedence": "pit.prec", "attributes": {"tonnes": "t"}} | keys
    spec = {"format": 1, "periods": 1, "discount_rate": 0, "mines": {"pit": mine}}
    with pytest.raises(raymine.InputError, match=rf"{next(iter(keys))}.*needs the blocks' positions"):
        raymine.load(write_case(tmp_path, spec, blocks="t\n1\n1\n", **{"pit.prec": "0 1 1\n1 0\n"}))
