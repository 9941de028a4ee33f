"""What HiGHS does that its callers must not have to know."""

from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.linear.highs import Model


def knapsack(weight=1.0, whole=True, **options):
    """Things worth 2 and 4, and room for one and a half."""
    model = Model()
    columns = model.add_columns(np.zeros(2), whole)
    model.put(model.add_rows(1, 0.0, 1.5), columns, np.array([weight, 1.0]))
    model.gain(columns, np.array([2.0, 4.0]))
    return model.solve(Budget(Monitor()), None, **options)


@pytest.mark.parametrize(("whole", "levels", "bound"), [(True, [0, 1], 4), (False, [0.5, 1], 5)])
def test_an_optimum_is_its_own_bound(whole, levels, bound):
    answer = knapsack(whole=whole)
    assert (answer.levels.tolist(), answer.bound, answer.is_final) == (levels, pytest.approx(bound), True)


@pytest.mark.parametrize("weight", [np.nan, np.inf, 1e16])
def test_a_coefficient_that_highs_cannot_take_proves_nothing(weight):
    answer = knapsack(weight)
    assert (answer.levels, answer.bound, answer.is_final) == (None, np.inf, False)


def test_an_option_that_highs_does_not_know_is_not_passed_over():
    with pytest.raises(ValueError, match="mip_renamed"):
        knapsack(mip_renamed=1)


def test_a_caller_may_have_run_highs_with_more_threads():
    def caller():
        own = highspy.Highs()
        own.silent()
        own.setOptionValue("threads", 3)
        own.minimize(own.addVariable())
        return knapsack()

    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(caller).result().is_final
