import numpy as np
import pytest
from scipy import stats

from raymine.report.paired import paired_difference


def crossed(*counts):
    return np.indices(counts).reshape(len(counts), -1)


@pytest.mark.parametrize("scenarios", [crossed(12), crossed(1, 12), np.tile(np.arange(5, 17), (2, 1))])
def test_independent_scenarios_give_students_paired_interval(scenarios):
    first, second = np.random.default_rng(0).normal(100, 5, (2, 12))
    expected = stats.ttest_rel(second, first).confidence_interval()
    assert paired_difference(first, second, scenarios) == pytest.approx(((second - first).mean(), *expected))


def test_repeating_realisations_in_joint_scenarios_adds_no_certainty():
    change = np.random.default_rng(1).normal(1, 5, 8)
    alone = paired_difference(np.zeros(8), change, crossed(8))
    assert paired_difference(np.zeros(800), change[crossed(8, 100)[0]], crossed(8, 100)) == pytest.approx(alone)


def test_the_interval_covers_the_truth_where_one_that_takes_scenarios_as_independent_does_not():
    rng, scenarios = np.random.default_rng(2), crossed(10, 6, 4)
    ours = naive = 0
    for _ in range(1000):
        change = sum(rng.normal(0, 1, 10)[row] for row in scenarios) + rng.normal(0, 1, 240)
        ours += not paired_difference(np.zeros(240), change, scenarios).is_clear
        naive += abs(change.mean()) < 1.97 * change.std(ddof=1) / 240**0.5
    assert 930 <= ours <= 985
    assert naive < 400


def test_differences_that_cancel_within_each_realisation_still_leave_doubt():
    assert not paired_difference(np.zeros(4), np.array([11.0, -9, -9, 11]), crossed(2, 2)).is_clear


def test_one_scenario_has_no_interval_and_rounding_is_no_gain():
    assert paired_difference(np.array([1.0]), np.array([3.0]), crossed(1)) == (2, None, None)
    values = np.array([1e9, 2e9, 3e9])
    assert paired_difference(values, np.nextafter(values, np.inf), crossed(3)) == (0, 0, 0)
