"""How a budget is cut into segments."""

from types import SimpleNamespace

import pytest

import raymine
from raymine.islands.time_slices import divide_budget
from raymine.search.resumable import RunPosition
from tests.methods.cases import direct_case


@pytest.mark.parametrize("seconds", [200.0, 3600.0])
def test_a_team_shares_a_run_in_twenty_segments_whatever_part_of_the_search_it_is(seconds, tmp_path):
    worker = SimpleNamespace(context=SimpleNamespace(problem=raymine.load(direct_case(tmp_path))))
    slices = divide_budget(worker, islands=2, teams=1, start=0.0, end=3600.0, rounds=None, exchanges=True)
    position, now, segments = RunPosition(0.0, seconds, None), 0.0, 0
    while until := slices.plan_next_segment(position, now, 2):
        now = slices.allot_segment_budget(position, until, now)[0]
        position, segments = position._replace(spent=until), segments + 1
    assert segments == 20
    assert now == pytest.approx(0.98 * seconds)
