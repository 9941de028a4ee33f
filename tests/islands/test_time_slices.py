"""How a budget is cut into segments."""

from types import SimpleNamespace

import pytest

import raymine
from raymine.islands.time_slices import divide_budget
from raymine.search.resumable import RunPosition
from tests.methods.cases import direct_case


@pytest.mark.parametrize("seconds", [200.0, 3600.0])
def test_a_team_shares_a_cycle_in_twenty_segments_whatever_part_of_the_run_it_is(seconds, tmp_path):
    shared = SimpleNamespace(context=SimpleNamespace(problem=raymine.load(direct_case(tmp_path))))
    slices, position, now, segments = (
        divide_budget(shared, 2, 1, 0.0, 3600.0, None, True),
        RunPosition(0.0, seconds, None),
        0.0,
        0,
    )
    while until := slices.segment_target(position, now, 2):
        now, position, segments = (
            slices.segment_budget(position, until, now)[0],
            position._replace(spent=until),
            segments + 1,
        )
    assert segments == 20
    assert now == pytest.approx(0.98 * seconds)
