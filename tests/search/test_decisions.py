"""Every decision that a key adds is searched: in each case its default is poor, and the optimum is known."""

import pytest

import raymine
from tests.search.small import bench, mine, periods_in, small_case

UP_TO_3 = {"cash": "5 * min(tonnes, 3)"}
FLAT = {"cash": "tonnes"}


def solved(path):
    result = raymine.solve(path, rounds=10, out=path.parent / "run")
    assert result.feasible
    return result.objective


def near(value):
    return pytest.approx(value, rel=1e-3)


@pytest.mark.parametrize(("split", "value"), [("planned", (22 + 33.2) / 2), ("per_scenario", (22 + 38) / 2)])
def test_the_split_of_an_output(split, value, tmp_path):
    """The smelter pays 5 for each of the first 3 units of metal and nothing for more; the trader pays 1."""
    nodes = {
        "mill": {"outputs": {"product": {"to": ["trader", "smelter"], "split": split}}},
        "smelter": {"cash": "5 * min(metal, 3)"},
        "trader": {"cash": "metal"},
    }
    # Of 10 and 26 units. Planned: 0.3 of each, so 15 + 7 and 15 + 18.2. Per scenario: 15 + 7 and 15 + 23.
    assert solved(small_case(tmp_path, bench([1], [2.6]), nodes)) == near(value)


@pytest.mark.parametrize("mixing", ["blend", "fifo"])
def test_planned_reclaim_spreads_a_stock_over_the_periods(mixing, tmp_path):
    pile = {"to": ["mill"], "reclaim": "planned", "mixing": mixing}
    nodes = {"pile": {"stockpile": pile}, "mill": {"cash": "5 * min(tonnes, 3) - tonnes"}}
    assert solved(small_case(tmp_path, bench([1]), nodes, mine("pile"), periods=4)) == near(3 * (15 - 3))


def test_per_scenario_reclaim_follows_each_scenario_s_grade_and_that_of_a_held_out_one(tmp_path):
    pile = {"to": ["mill"], "reclaim": "per_scenario"}
    nodes = {"pile": {"stockpile": pile}, "mill": {"cash": "metal - tonnes"}}
    path = small_case(tmp_path, bench([3], [0.5], [2], [0.1]), nodes, mine("pile", holdout=2), periods=2)
    result = raymine.solve(path, rounds=10)
    assert (result.objective, result.holdout.objective) == (near(20 / 2), near(10 / 2))
    assert any("future" in note for note in result.notes)


@pytest.mark.parametrize("split", ["planned", "per_scenario"])
def test_the_split_of_a_pile_that_releases_all(split, tmp_path):
    pile = {"to": ["trader", "mill"], "reclaim": "all", "split": split}
    nodes = {"pile": {"stockpile": pile}, "mill": UP_TO_3, "trader": FLAT}
    assert solved(small_case(tmp_path, bench([1]), nodes, mine("pile"), periods=2)) == near(15 + 7)


@pytest.mark.parametrize("reclaim", ["planned", "per_scenario", "fill"])
def test_an_opening_stock_is_emptied_though_nothing_is_worth_mining(reclaim, tmp_path):
    pile = {"to": ["mill"], "reclaim": reclaim, "opening": {"tonnes": 10, "metal": 30}}
    nodes = {"pile": {"stockpile": pile}, "mill": {"cash": "metal - tonnes", "capacity": {"tonnes": 6}}}
    path = small_case(tmp_path, bench([0.5]), nodes, periods=2, discount_rate=0.25)
    assert solved(path) == near(12 / 1.25 + 8 / 1.25**2)
    assert periods_in(tmp_path / "run") == [0]


@pytest.mark.parametrize("rule", [{"decide": "block"}, {"clusters": 2, "by": ["g"]}], ids=["block", "clusters"])
def test_rich_ore_waits_for_a_plant_that_starts_late(rule, tmp_path):
    nodes = {"mill": {"cash": "4 * metal - 5 * tonnes", "receives": "period >= 3"}, "leach": {"cash": "metal"}}
    pit = mine(materials={"ore": {"to": ["mill", "leach"], **rule}})
    path = small_case(tmp_path, bench([1, 5]), nodes, pit, periods=3, discount_rate=0.25)
    assert solved(path) == near(10 / 1.25 + 150 / 1.25**3)
    assert periods_in(tmp_path / "run") == [1, 3]


def test_a_pile_s_last_release_sets_when_its_ore_is_mined(tmp_path):
    nodes = {"pile": {"stockpile": {"to": ["mill"], "releases": "period == 3"}}, "mill": {"cash": "metal"}}
    path = small_case(tmp_path, bench([5]), nodes, mine("pile", cash="-tonnes"), periods=4, discount_rate=0.25)
    assert solved(path) == near(-10 / 1.25**2 + 50 / 1.25**3)


@pytest.mark.parametrize(("penalty", "periods", "value"), [(0.1, [1, 0, 1], 39.8), (5, [1, 1, 1], 35)])
def test_smoothing_takes_a_poor_block_between_rich_ones(penalty, periods, value, tmp_path):
    pit = mine(smoothing={"radius": 1, "penalty": penalty})
    assert solved(small_case(tmp_path, bench([3, 0.5, 3]), {"mill": {"cash": "metal - tonnes"}}, pit)) == near(value)
    assert periods_in(tmp_path / "run") == periods


def test_a_note_says_how_much_of_the_gap_is_smoothing(tmp_path):
    """Each of the two rich blocks pays 0.1 for the poor one between them, which the bound of 40 leaves out."""
    pit = mine(smoothing={"radius": 1, "penalty": 0.1})
    result = raymine.solve(
        small_case(tmp_path, bench([3, 0.5, 3]), {"mill": {"cash": "metal - tonnes"}}, pit), rounds=2
    )
    assert result.bound == near(40)
    assert "The bound ignores `smoothing` and `sink_rate`. The gap includes the 0.2 that they cost." in result.notes


def test_smoothing_takes_a_block_that_lies_far_outside_the_pit(tmp_path):
    pit = mine(smoothing={"radius": 1, "penalty": 30})
    assert solved(small_case(tmp_path, bench([6, 0, 6]), {"mill": {"cash": "metal - tonnes"}}, pit)) == near(90)


@pytest.mark.parametrize(("penalty", "periods"), [(0.1, [1, 1, 1]), (50, [2, 1, 1])])
def test_a_sink_rate_puts_off_the_deepest_block(penalty, periods, tmp_path):
    column = bench([1, 1, 1]) | {"x": [0, 0, 0], "z": [0, 1, 2]}
    pit = mine(sink_rate={"max": 1.5, "penalty": penalty})
    solved(small_case(tmp_path, column, {"mill": {"cash": "metal"}}, pit, periods=3, discount_rate=0.25))
    assert periods_in(tmp_path / "run") == periods


def test_a_hard_minimum_is_met_with_blocks_that_lose_money(tmp_path):
    nodes = {"mill": {"cash": "metal - tonnes", "targets": {"feed": {"of": "tonnes", "min": 10}}}}
    assert solved(small_case(tmp_path, bench([0.1, 0.8, 0.3, 0.6]), nodes, periods=2)) == near(-2 - 4)


def test_a_grade_band_is_met_by_blending_with_waste(tmp_path):
    band = {"of": "metal", "per": "tonnes", "max": 2}
    nodes = {"mill": {"cash": "metal - tonnes", "targets": {"band": band}}}
    assert solved(small_case(tmp_path, bench([3.5, 0.1, 0.4, 0.9]), nodes)) == near(25 - 6)


def test_a_fixed_cost_of_running_is_overcome(tmp_path):
    nodes = {"mill": {"cash": "metal - (70 if tonnes > 0 else 0)"}}
    assert solved(small_case(tmp_path, bench([2] * 6), nodes, periods=2)) == near(120 - 70)


def test_a_market_that_the_whole_deposit_would_flood_is_still_served(tmp_path):
    nodes = {"mill": {"cash": "3 * min(metal, 40) - tonnes"}}
    assert solved(small_case(tmp_path, bench([2] * 20), nodes, periods=2)) == near(2 * (120 - 20))
