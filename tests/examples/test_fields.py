import numpy as np
import pytest

from raymine.examples.fields import Grid, gaussian, realisations

GRID = Grid((120, 90, 40), (10, 10, 5), 0)


def test_a_field_is_standard_with_its_own_reach_along_each_axis():
    field = gaussian(np.random.default_rng(1), GRID, (80, 40, 30))
    assert field.shape == (40, 90, 120)
    assert (field.mean(), field.std()) == pytest.approx((0, 1), abs=0.05)
    for axis, half_reach in enumerate((3, 2, 4)):
        rows = np.moveaxis(field, axis, 0)
        assert np.mean(rows[half_reach:] * rows[:-half_reach]) == pytest.approx(np.exp(-0.75), abs=0.05)


@pytest.mark.parametrize("doubt", [0.2, 0.8])
def test_realisations_differ_by_their_doubt(doubt):
    fields = realisations(np.random.default_rng(2), GRID, (60, 60, 30), doubt)
    first, second = next(fields), next(fields)
    assert first.std() == pytest.approx(1, abs=0.05)
    assert np.mean(first * second) == pytest.approx(1 - doubt, abs=0.05)
