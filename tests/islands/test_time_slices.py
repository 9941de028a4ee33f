"""How a budget is cut into legs."""

from types import SimpleNamespace

import pytest

import raymine
from raymine.islands.island import RunPosition
from raymine.islands.time_slices import divide_budget
from tests.methods.cases import direct_case


@pytest.mark.parametrize("seconds", [200.0, 3600.0])
def test_a_team_shares_a_cycle_in_twenty_legs_whatever_part_of_the_run_it_is(seconds, tmp_path):
    site = SimpleNamespace(space=SimpleNamespace(problem=raymine.load(direct_case(tmp_path))))
    pace, position, now, legs = (
        divide_budget(site, 2, 1, 0.0, 3600.0, None, True),
        RunPosition(0.0, seconds, None),
        0.0,
        0,
    )
    while until := pace.segment_target(position, now, 2):
        now, position, legs = pace.segment_budget(position, until, now)[0], position._replace(spent=until), legs + 1
    assert legs == 20
    assert now == pytest.approx(0.98 * seconds)
