"""A solved example's report in Chromium, against the other files of its run folder."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import raymine
from raymine.examples import write_example
from raymine.model.result import Progress
from raymine.report.convergence import search_section
from tests.browser import card, opened, shown_figures, traces
from tests.oracle.reading import read_rows

TABLE_ROWS = "table => [...table.rows].map(row => [...row.cells].map(cell => cell.textContent).join('\\t'))"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    path = write_example("gold", folder, "small")
    path.write_text(path.read_text().replace("    slope:", "    holdout: 2\n    slope:"))
    result = raymine.solve(path, rounds=1, islands=1, tracking=False, out=folder / "run")
    return folder / "run", result


@pytest.fixture(scope="module")
def page(browser, run):
    with opened(browser, run[0] / "report.html") as drawn:
        yield drawn


def flat(value, key=""):
    if not isinstance(value, dict):
        return {key: value}
    return {name: each for own, part in value.items() for name, each in flat(part, f"{key}.{own}".lstrip(".")).items()}


def profile(run, location, quantity, column):
    rows = [row for row in read_rows(run[0] / "profiles.csv") if row["location"] == location]
    return [float(row[column]) for row in rows if row["quantity"] == quantity]


def slide(page, title, value):
    card(page, title).locator("input").fill(str(value))


def drawn(page, title):
    return card(page, title).locator(".plot").evaluate("plot => plot.data[0]")


def schedule(run):
    return {tuple(float(row[axis]) for axis in "xyz"): int(row["period"]) for row in read_rows(run[0] / "schedule.csv")}


def test_the_figures_equal_the_summary_and_lead_the_page(page, run):
    summary, shown = flat(json.loads((run[0] / "summary.json").read_text())), shown_figures(page)
    wanted = [key for key in summary if key.startswith(("npv.", "holdout.npv.", "deviations."))]
    wanted += ["objective", "scenarios", "holdout.objective", "holdout.scenarios", "gap", "bound"]
    assert {key: shown[key] for key in wanted} == {key: summary[key] for key in wanted}
    tiles = page.locator(".tile")
    assert float(tiles.first.locator("strong").inner_text().removesuffix("\xa0M")) * 1e6 == pytest.approx(
        summary["npv.mean"], rel=5e-4
    )
    tiles = page.locator("section").first.locator(".tile")
    assert [text.lower() for text in tiles.locator("h3").all_inner_texts()] == [
        *("mean npv", "gap to the bound", "held-out npv", "most at risk", "bottleneck")
    ]
    box = tiles.last.bounding_box()
    assert box["y"] + box["height"] < 600


@pytest.mark.parametrize(
    ("title", "location", "quantity"),
    [
        ("Cumulative NPV", "complex", "npv"),
        ("Cash flow", "complex", "cash"),
        ("Stock on pile", "pile", "stock.tonnes"),
        ("pile.room", "pile", "target.room"),
    ],
)
def test_profiles_equal_their_file(page, run, title, location, quantity):
    lines = traces(page, title)
    for name in ("P10", "P50", "P90"):
        assert lines[name]["y"] == pytest.approx(profile(run, location, quantity, name.lower()), rel=1e-6)


def test_every_axis_has_a_title_and_every_chart_is_drawn(page):
    page.evaluate("['beforeprint', 'afterprint'].forEach(name => dispatchEvent(new Event(name)))")  # some are for paper
    layouts = page.eval_on_selector_all(".plot", "all => all.map(plot => [plot.data.length, plot.layout])")
    assert len(layouts) > 20
    for count, layout in layouts:
        axes = [
            axis for name, axis in (layout.get("scene") or layout).items() if name.endswith("axis") and "title" in axis
        ]
        assert count
        assert all(axis["title"]["text"] for axis in axes if axis.get("type") != "category")


def test_a_choice_shows_another_quantity(page, run):
    card(page, "Treated at mill").locator("select").select_option("ounces")
    assert traces(page, "Treated at mill")["P50"]["y"] == pytest.approx(profile(run, "mill", "ounces", "p50"), rel=1e-6)
    card(page, "The flowsheet").locator("select").select_option("Period 2")
    diagram = drawn(page, "The flowsheet")
    mine = next(at for at, label in enumerate(diagram["node"]["label"]) if label.startswith("pit:"))
    leaving = sum(
        mass for source, mass in zip(diagram["link"]["source"], diagram["link"]["value"], strict=True) if source == mine
    )
    assert leaving == pytest.approx(profile(run, "pit", "tonnes", "mean")[1], rel=1e-6)


@pytest.mark.parametrize(
    ("title", "direction", "axes"), [("benches", 0, "xyz"), ("sections", 0, "xzy"), ("sections", 1, "yzx")]
)
def test_benches_and_sections_show_the_schedule(page, run, title, direction, axes):
    if title == "sections":
        card(page, title).locator("select").select_option(index=direction)
    periods, slider, places = schedule(run), card(page, title).locator("input"), set()
    start = int(slider.input_value())
    for value in (start - 1, start):
        slide(page, title, value)
        cut, cells = float(card(page, title).locator("output").inner_text().replace(",", "")), drawn(page, title)
        shown = {
            (cells["x0"] + column * cells["dx"], cells["y0"] + row * cells["dy"], cut): period
            for row, line in enumerate(cells["z"])
            for column, period in enumerate(line)
            if period
        }
        turned = {tuple(place["xyz".index(axis)] for axis in axes): period for place, period in periods.items()}
        assert shown == {place: period for place, period in turned.items() if period and place[2] == cut} != {}
        places.add(cut)
    assert len(places) == 2


def test_the_pit_grows_by_each_periods_blocks(page, run):
    def volume(period):
        slide(page, "the pit", period)
        mesh = drawn(page, "the pit")
        x, y, z = (np.reshape(mesh[axis], (-1, 4)) for axis in "xyz")
        return (np.ptp(x, axis=1) * np.ptp(y, axis=1) * z[:, 0]).sum()

    periods, whole = np.array(list(schedule(run).values())), volume(0)
    size = np.prod([np.diff(np.unique(along)).min() for along in np.array(list(schedule(run))).T])
    for period in (1, 3):
        assert whole - volume(period) == pytest.approx(size * np.count_nonzero((periods > 0) & (periods <= period)))
    assert card(page, "the pit").locator("canvas").count()


def test_cut_offs_lie_between_the_clusters_that_the_policy_sends_apart(page, run):
    centres = {row["cluster"]: float(row["centre"]) for row in read_rows(run[0] / "clusters.csv")}
    policy = {(row["cluster"], int(row["period"])): row["destination"] for row in read_rows(run[0] / "policy.csv")}
    bands = traces(page, "Cut-off grades, pit: ore")
    assert len(bands) > 1
    for node, band in bands.items():
        for period, low, height in zip(band["x"], band["base"], band["y"], strict=True):
            for grade in (low + 1e-5, low + height - 1e-5):
                assert policy[min(centres, key=lambda cluster: abs(centres[cluster] - grade)), period] == node


def test_the_table_of_cut_offs_is_the_whole_of_policy_csv(page, run):
    centres = {row["cluster"]: float(row["centre"]) for row in read_rows(run[0] / "clusters.csv")}
    table = page.locator("table", has=page.locator("th", has_text="Period")).filter(has_text=re.compile("below|from"))
    (_, *nodes), *rows = (row.split("\t") for row in table.last.evaluate(TABLE_ROWS))

    def holds(span, grade):
        ends = [float(end) for end in re.findall(r"[\d.]+", span)]
        low, high = {"all": [0, np.inf], "bel": [0, *ends], "fro": [*ends, np.inf]}.get(span[:3], ends)
        return low <= grade < high

    shown = {
        (cluster, period, node)
        for period, *cells in rows
        for node, cell in zip(nodes, cells, strict=True)
        for cluster, grade in centres.items()
        if any(holds(span, grade) for span in cell.split("; ") if span)
    }
    assert shown == {(row["cluster"], row["period"], row["destination"]) for row in read_rows(run[0] / "policy.csv")}


def test_the_search_is_drawn_by_island_and_against_the_bound(page, run):
    lines = traces(page, "Objective")
    assert (lines["Best plan"]["y"][-1], lines["Bound"]["y"][-1]) == pytest.approx((run[1].objective, run[1].bound))
    history = (Progress("start", 0.0), Progress("searching", 1.0, objective=5.0, islands=(5.0, None)))
    history += (Progress("searching", 2.0, objective=7.0, islands=(6.0, 7.0)),)
    (chart,) = search_section(replace(run[1], history=history, seconds=3.0, bound=None, objective=7.0), "USD").parts
    assert {trace["name"]: trace["y"] for trace in chart.figures[""]["data"]} == {
        "Best plan": [None, 5, 7, 7],
        "Island 1": [None, 5, 6, None],
        "Island 2": [None, None, 7, None],
    }
