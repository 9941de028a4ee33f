"""A quick share of the gauntlet, by rounds so that it repeats. `python -m benchmarks.gauntlet` runs it all."""

import pytest

from benchmarks.gauntlet.__main__ import PROBLEMS, WORST, shortfall
from benchmarks.gauntlet.problems import PERIODS, RECOVERIES, is_held_out, write_case
from benchmarks.gauntlet.rivals import RIVALS, value_solve
from tests.marks import slow

QUICK = (0, 11, 12, 22, 31, 41)

pytestmark = slow


@pytest.mark.parametrize("seed", QUICK)
def test_no_cheap_rival_is_clearly_better(seed, tmp_path):
    case = write_case(seed, tmp_path)
    own, rivals = value_solve(case, None, rounds=2), {rival: value_solve(case, rival, rounds=2) for rival in RIVALS}
    assert None not in (rivals["shells"], rivals["seed"], rivals["longer"])
    assert max(shortfall(own, value) for value in rivals.values()) <= WORST, (own, rivals)


def test_a_third_of_the_seeds_are_held_out_and_none_of_those_runs_here():
    held_out = [seed for seed in range(PROBLEMS) if is_held_out(seed)]
    assert 3 * len(held_out) == PROBLEMS and not set(held_out) & set(QUICK)
    for seeds in (held_out, set(range(PROBLEMS)) - set(held_out)):
        periods = {PERIODS[seed % len(PERIODS)] for seed in seeds}
        assert min(periods) < 10 and max(periods) == 120
        assert len({seed % len(RECOVERIES) for seed in seeds}) == len(RECOVERIES)
