"""A study tells a real difference from noise, and says what its headlines rest on."""

import pytest
from scipy import stats

from tests.browser import opened, print_sheets, read_sheets, shown_figures
from tests.marks import slow
from tests.search.small import bench, mine, small_case


@pytest.fixture
def mill(tmp_path):
    """A mill of 10, 20 or 30 takes one, two or three blocks. They are worth 50, 20 and 10 where they are searched.

    Held out, the second adds 19, 20 or 21, and the third 14, -6 or 1.
    """

    def write(count=4, **keys):
        grades = [[5, 2, 1], [5, 1.9, 1.4], [5, 2, -0.6], [5, 2.1, 0.1]][:count]
        nodes = {"mill": {"cash": "metal", "capacity": {"tonnes": 10}, **keys}}
        return small_case(tmp_path, bench(*grades), nodes, mine(holdout=count - 1))

    return write


def sweep(study, path, values):
    found, out = study("sweep", path, f"--workers 1 --vary mill.capacity.tonnes={values}")
    return found, out.replace("\xa0", " ")


@slow
def test_a_winner_whose_interval_spans_zero_is_noise_and_the_cheapest_equal_is_named(mill, study, browser, tmp_path):
    """The lead of 30 over 10 spans 0 too, but 20 clearly beats 10."""
    found, out = sweep(study, mill(), "30,10,20")
    figures, interval = found["figures"], stats.ttest_1samp([14, -6, 1], 0).confidence_interval()
    assert (found["verdict"], figures["best"], figures["cheapest"]) == ("noise", 1, 3)
    assert (figures["lead"], figures["lead_low"], figures["lead_high"]) == pytest.approx((3, *interval))
    assert [row["behind"] for row in found["solves"]] == pytest.approx([0, 23, 3])
    assert [row["within_noise"] for row in found["solves"]] == [True, False, True]
    assert "The verdict: Within noise" in out
    assert f"best: 20; -3 (-4.1 %) on the best, and may lose up to {interval.high:.4g}" in out
    assert "Clearly lower: mill.capacity.tonnes = 10. Within noise is not equal" in out
    assert found["notes"][0].endswith("The cheapest value within noise of the best is 20.")
    with opened(browser, tmp_path / "study" / "study.html") as page:
        assert shown_figures(page)["cheapest"] == 3
        text = read_sheets(*print_sheets(page))
    assert ("Within noise" in text, "NPV, P10 to P90" in text) == (True, True)


def test_a_steady_gain_is_a_real_difference(mill, study):
    found, out = sweep(study, mill(), "100%,200%")
    assert (found["verdict"], found["figures"]["cheapest"]) == ("real", 2)
    assert [row["within_noise"] for row in found["solves"]] == [False, True]
    assert "The verdict: A real difference" in out
    assert "its lead of 20 over mill.capacity.tonnes = 100% (95 % interval +17.52 to +22.48) is a real" in out


def test_of_values_with_the_same_plan_the_smallest_is_the_cheapest(mill, study):
    found, out = sweep(study, mill(1), "40,30,10")
    assert (found["verdict"], found["figures"]["cheapest"], "have the same objective" in out) == ("noise", 2, True)


def test_with_one_scenario_only_a_bound_makes_a_difference_real(mill, study):
    found, out = sweep(study, mill(1), "10,20")
    assert (found["verdict"], "it exceeds the other's bound" in out) == ("real", True)
    found, out = sweep(study, mill(2), "10,20")
    assert (found["verdict"], found["figures"]["cheapest"], "Cannot be told" in out) == ("untested", 2, True)


def test_a_plan_that_breaks_a_hard_limit_when_held_out_is_ruled_out(mill, study):
    found, out = sweep(study, mill(targets={"roaster": {"of": "metal", "max": 80}}), "10,20,30")
    assert (found["verdict"], found["figures"]["best"], found["figures"]["cheapest"]) == ("real", 2, 2)
    assert "Highest feasible objective at: 20" in out
    assert "Ruled out for breaking hard limits: mill.capacity.tonnes = 30." in found["notes"][0]
    assert "mill.roaster is over its maximum in 1 of 3 scenarios, by 1 metal on average" in found["notes"][1]


def test_a_gain_that_is_penalties_says_so_under_its_headline(gamble, study, tmp_path):
    found, out = study("stochastic", gamble())
    lines = out.splitlines()
    assert lines[lines.index(next(line for line in lines if line.startswith("Gain in objective"))) + 1] == (
        "  Take care: Of this, +20 is penalties and -5 NPV. Plan on the average orebody. "
        "The NPV leaves out 20 of penalties (57.1 % of it): "
        "mill.output is short of its minimum in 1 of 2 scenarios, by 10 metal on average over all 2."
    )
    assert (found["verdict"], found["notes"][0].endswith("but that is within noise.")) == ("noise", True)
    assert '<p class="caveat">Of this, +20 is penalties' in (tmp_path / "study" / "study.html").read_text("utf-8")


def test_more_realisations_are_not_called_for_on_noise_alone(gamble, study):
    found, out = study("realisations", gamble(), "--workers 1 --repeats 2")
    assert (found["verdict"], found["figures"]["enough"], found["figures"]["cheapest"]) == ("noise", 2, 1)
    assert "though what fewer lose may be noise" in out
