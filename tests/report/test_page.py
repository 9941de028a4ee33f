import numpy as np
import pytest

from raymine.report.charts import Chart, band, bars, chart, figure, line
from raymine.report.page import Figure, Notes, Section, Table, Tile, render
from raymine.report.wording import percent, short
from tests.browser import card, opened, shown_figures, traces

ODD = """</script><!--<script><b>Cu & "Au"</b> &lt; %{x} {{ 7 }} <a href='x'>é</a>"""


def test_text_stays_text_and_a_choice_redraws(browser, tmp_path):
    first = figure([line([1, 2], [3, np.nan], ODD), bars([1, 2], [1, 2], "b")], ODD, "y (t)")
    second = figure([bars([ODD], [5], "other")], "x", "y (t)")
    parts = [
        Tile(ODD, Figure(ODD, ODD, 1.25), [ODD]),
        Chart("Both", {"first": first, ODD: second}, ODD),
        chart(ODD, [band([1, 2], [0, 1], [2, 3], "range")], "x", "y"),
        Table(ODD, [ODD], [[ODD]], ODD),
        Notes(ODD, [ODD]),
    ]
    (tmp_path / "page.html").write_text(render(ODD, ODD, [Section(ODD, parts, ODD), Section("Empty", [])]), "utf-8")
    with opened(browser, tmp_path / "page.html") as page:
        assert page.title() == ODD
        for selector in ("h1", "h2", ".lead", ".tile strong", "td", "li", ".legendtext", ".xtitle"):
            assert page.locator(selector).first.text_content() == ODD, selector
        assert page.locator("b, main a[href]").count() == 0
        assert page.locator("section").count() == 1
        assert shown_figures(page) == {ODD: 1.25}
        tools = card(page, "Both").locator(".modebar-btn").evaluate_all("all => all.map(each => each.dataset.title)")
        assert len(tools) == 2
        assert not any("cloud" in tool.lower() or "share" in tool.lower() for tool in tools)
        page.select_option("select", label=ODD)
        assert list(traces(page, "Both")) == ["other"]
        assert card(page, "Both").locator("g.xtick").text_content() == ODD


def test_a_band_breaks_at_a_gap():
    drawn = band([1, 2, 3, 4], [0, 1, np.nan, 2], [5, 6, np.nan, 7], "range")
    np.testing.assert_array_equal(drawn["x"], [1, 2, 2, 1, np.nan, 4, 4])
    np.testing.assert_array_equal(drawn["y"], [0, 1, 6, 5, np.nan, 2, 7])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (short(1_234_567_890), "1.235 B"),
        (short(999_960_000), "1.000 B"),
        (short(-25e6), "-25.00 M"),
        (short(2e12), "2000 B"),
        (short(123_456), "123,500"),
        (short(0.012345678, sign=True), "+0.01235"),
        (short(-0.0, sign=True), "0"),
        (percent(0.256), "26 %"),
        (percent(0.001), "0.1 %"),
        (percent(0.9996), "99.96 %"),
        (percent(1.0), "100 %"),
        (percent(-1e-12, 1), "0.0 %"),
    ],
)
def test_numbers_are_spelt_short(text, expected):
    assert text.replace("\xa0", " ") == expected
