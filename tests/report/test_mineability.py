"""What the report says of a plan's shapes, and how `evaluate` ends on a breach."""

import raymine
from raymine.report.run_page import run_page
from tests.browser import opened
from tests.valuation.test_room import terrace_case, two_rings


def cones(x, y, z):
    """One cone in period 1, and a skin of one block on it in each later period."""
    return max(max(abs(x - 4), abs(y - 4)) - z + 2, 1) % 4 * (max(abs(x - 4), abs(y - 4)) - z < 2)


def text_of(browser, folder, periods, section, **keys):
    problem = raymine.load(terrace_case(folder, periods, **keys))
    (folder / "report.html").write_text(run_page(problem, raymine.evaluate(problem, folder)), encoding="utf-8")
    with opened(browser, folder / "report.html") as page:
        return page.locator("section", has=page.locator("h2", has_text=section)).inner_text().replace("\xa0", " ")


def test_the_first_screen_names_the_key_only_for_a_plan_of_slivers(browser, tmp_path):
    slivers = text_of(browser, tmp_path, cones, "The answer")
    assert "mostly slivers" in slivers and "no floor 30 wide. Give the mine a mining_width" in slivers
    assert "slivers" not in text_of(browser, tmp_path, two_rings, "The answer")
    assert "slivers" not in text_of(browser, tmp_path, cones, "The answer", mining_width=30)


def test_each_period_has_its_shares_patches_benches_and_depth(browser, tmp_path):
    text = text_of(browser, tmp_path, two_rings, "Mineability", mining_width=50)
    rows = [line.split("\t") for line in text.splitlines() if "\t" in line]
    assert [cell.lower() for cell in rows[0][1:6]] == [f"no room at {width}" for width in (20, 30, 40, 50, 60)]
    assert rows[-1][:3] + rows[-1][-3:] == ["2", "0 %", "60 %", "2", "2", "10"]


def test_evaluate_ends_with_status_3_on_a_breach(command, tmp_path):
    path = terrace_case(tmp_path / "case", two_rings, mining_width=30)
    status, out, err = command(f"evaluate {path} --plan {path.parent} --out valued")
    assert status == 3
    assert "on the bench at 325" in " ".join((out + err).split())
