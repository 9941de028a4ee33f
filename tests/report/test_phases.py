"""Phases in the report, and the page of the pit-by-pit table."""

import raymine
from raymine.run import pit_job
from tests.analysis.test_pit_by_pit import deposit
from tests.browser import card, opened
from tests.cases import write_case, write_table
from tests.report.test_report import drawn, slide


def test_the_report_shows_phases_and_shares_its_colours_between_mines(browser, tmp_path):
    blocks = {"x": [0, 1, 2] * 2, "y": [0] * 6, "z": [1] * 3 + [0] * 3, "stage": [1, 1, 2] * 2}
    mine = {"blocks": "blocks.csv", "block_size": 1, "slope": 90, "attributes": {"tonnes": 5}, "cash": "tonnes"}
    mines = {"north": mine | {"phases": {"of": "stage"}}, "south": mine}
    path = write_case(tmp_path, {"format": 1, "periods": 5, "discount_rate": 0.1, "mines": mines}, blocks=blocks)
    plan = {"mine": ["north"] * 6 + ["south"], "block": [*range(6), 0], "period": [1, 1, 3, 2, 2, 4, 1]}
    write_table(tmp_path / "plan" / "schedule.csv", plan)
    raymine.evaluate(path, tmp_path / "plan", out=tmp_path / "run")
    with opened(browser, tmp_path / "run" / "report.html") as page:
        rows = card(page, "Reserves of north by phase").locator("tbody tr").all_inner_texts()
        assert [row.split("\t")[-1] for row in rows] == ["20", "10", "30"]
        assert drawn(page, "Benches worked in north")["y"] == [1, 0]

        def show(name):
            page.get_by_label("Mine", exact=True).select_option(label=name)
            view = card(page, f"{name}: benches").locator(".plot")
            return view.evaluate("view => [view.data[0].z, view.layout.coloraxis.cmax]")

        assert show("north by phase") == [[[1, 1, 2]], 2.5]
        assert show("south")[1] == show("north")[1] == 4.5
        view = card(page, "north: benches").locator(".plot")
        view.scroll_into_view_if_needed()
        box = view.locator(".nsewdrag").bounding_box()
        page.mouse.move(box["x"] + 0.2 * box["width"], box["y"] + 0.2 * box["height"])
        page.mouse.down()
        page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 0.6 * box["height"], steps=4)
        page.mouse.up()
        zoomed = view.evaluate("view => view._fullLayout.xaxis.range")
        slide(page, "north: benches", 1)
        assert view.evaluate("view => view._fullLayout.xaxis.range") == zoomed
        assert zoomed[1] - zoomed[0] < 2


def test_the_page_of_the_shells_has_each_and_says_what_its_factor_is(browser, tmp_path):
    table = pit_job(deposit(tmp_path), tmp_path / "run", "0.2:2:0.3", "price")[1]
    with opened(browser, tmp_path / "run" / "pits.html") as page:
        assert card(page, "The shells").locator("tbody tr").count() == 7
        assert drawn(page, "Ore and waste")["x"] == table.columns["factor"].tolist()
        assert "The factor multiplies price" in page.inner_text("main")
        assert card(page, "Rock that is in the pit with at least this chance").count() == 1
