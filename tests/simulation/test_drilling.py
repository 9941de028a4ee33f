"""The validation page's views of the samples."""

import numpy as np
import pytest
from scipy.stats import spearmanr

from raymine.errors import InputError
from raymine.simulation.drilling import rank_correlations
from tests.browser import browser, card, opened, traces  # noqa: F401


def test_rank_correlations_are_spearmans_and_a_weight_counts_as_copies():
    rng = np.random.default_rng(0)
    values, weights = rng.normal(size=(3, 60)).cumsum(axis=0).round(), rng.integers(1, 4, 60)
    assert rank_correlations(values) == pytest.approx(spearmanr(values.T).statistic)
    copies = np.repeat(values, weights, axis=1)
    values, weights = np.column_stack([values, [9, np.nan, 9]]), np.append(weights, 50)
    assert rank_correlations(values, weights) == pytest.approx(spearmanr(copies.T).statistic)


def test_the_page_maps_the_holes_and_has_units_and_sills(site, browser):  # noqa: F811
    site.run(units={"length": "ft", "cu": "%"}, declustering=0)
    holes = {(x, y) for x, y in zip(site.columns["x"], site.columns["y"], strict=True)}
    with opened(browser, site.path.with_name("validation.html")) as page:
        drawn = traces(page, "Map of the holes")["Holes"]
        assert sorted(drawn["x"]) == pytest.approx(sorted(x for x, _ in holes), rel=1e-5)
        assert traces(page, "Variograms")["Sill"]["y"] == pytest.approx([np.var(site.columns["cu"])] * 2, rel=1e-5)
        assert all(title in card(page, "Variograms").inner_text() for title in ("Lag (ft)", "Semivariance (%²)"))
        assert sorted(traces(page, "Scatter matrix")["Samples"]["y"]) == pytest.approx(sorted(site.columns["au"]), 1e-5)


def test_a_unit_of_nothing_is_refused(site):
    with pytest.raises(InputError, match="neither `length` nor a variable"):
        site.run(units={"cuu": "%"})
