"""The `transport` section, and plans with trips that are written by hand."""

import functools
import operator
import re

import pytest

import raymine
from raymine.analysis.diagnostics import diagnose
from tests import oracle
from tests.browser import card, opened, shown_figures, traces
from tests.marks import slow
from tests.oracle.flows import queue_rank
from tests.rail.cases import railed_case, random_haul, tiny_case, tiny_plan, tiny_spec

DROP = object()


def changed(folder, changes):
    """The tiny case, with roomy trains and with values by dotted key."""
    spec = tiny_spec()
    roomy = {"transport.fleet.small.hours": 12, "transport.fleet.large.hours": 9, "transport.segments.0.capacity": 4}
    for key, value in (roomy | changes).items():
        *parents, last = [int(part) if part.isdecimal() else part for part in key.split(".")]
        section = functools.reduce(operator.getitem, parents, spec)
        section.pop(last) if value is DROP else section.__setitem__(last, value)
    return tiny_case(folder, spec=spec)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transport.segments.2": DROP}, r"paths.both.via goes from `north` to `south`, but no segment joins them"),
        ({"transport.paths.near": DROP, "transport.paths.both": DROP}, "reaches the mine `south`. Add a path"),
        ({"transport.paths": DROP, "transport.segments.2": DROP, "transport.segments.1": DROP}, "the mine `south`"),
        (
            {"transport.paths": DROP, "transport.segments.2": DROP, "transport.segments.1.between": ["south", "end"]},
            "reaches the mine `south`. Add the segments",
        ),
        ({"transport.loading.pile": DROP}, "reaches the node `pile`"),
        ({"transport.loading.pile.at": "nort"}, "Did you mean `north`"),
        ({"transport.loading.pile.at": "port"}, "loads at the port"),
        ({"transport.loading.nord": {}}, "is no mine or node that sends to the port"),
        ({"transport.port": ["premum"]}, "Did you mean `premium`"),
        ({"transport.paths.far.via": ["north", "port", "north"]}, "is not one round trip"),
        ({"transport.segments.2.between": ["north", "port"]}, "has two between"),
        ({"transport.segments.1.hours": 0}, "hours"),
        ({"transport.fleet.small.hours": [5, 5]}, "lists 2 values for 3 periods"),
        ({"transport.fleet.small.min_trips": 1.5}, "Give a whole number"),
        ({"transport.fleet.small.fixed_cost": -1}, "cannot be less than 0"),
        ({"transport.fleet": {}}, "fleet"),
        ({"mines.south.attributes.tonnes": -1}, "negative in some blocks"),
        ({"nodes.pile.stockpile.mixing": DROP}, "Add `mixing: fifo`"),
        ({"nodes.pile.stockpile.opening": {"tonnes": 5}}, "is no block"),
        ({"mines.north.materials.ore": {"to": ["pile"]}}, "Give it `decide: block`"),
        ({"nodes.premium.outputs": {"back": {"to": "pile", "lag": 1}}}, "Only mines can feed it"),
    ],
)
def test_a_fault_in_the_problem_is_named(changes, message, tmp_path):
    with pytest.raises(raymine.InputError, match=rf"problem.yaml:\d+: .*{message}"):
        raymine.load(changed(tmp_path, changes))


def test_round_trips_are_found_from_the_graph(tmp_path):
    ends = [
        ("port", "fork", 3),
        ("fork", "north", 2),
        ("fork", "south", 1),
        ("north", "south", 2),
        ("port", "north", 9),
    ]
    segments = [{"between": [one, other], "hours": hours, "cost": 10 * hours} for one, other, hours in ends]
    transport = raymine.load(
        changed(tmp_path, {"transport.paths": DROP, "transport.segments": segments})
    ).flowsheet.transport
    assert transport.paths == {
        "north": ("port", "fork", "north", "fork", "port"),
        "south": ("port", "fork", "south", "fork", "port"),
        "north+south": ("port", "fork", "north", "south", "fork", "port"),
    }
    assert transport.trip_cost[0].tolist() == [100, 80, 110]


def test_a_plan_by_hand_has_the_value_of_plain_arithmetic(tmp_path):
    free = {"discount_rate": 0, "risk_discount_rate": 0, "nodes.premium": {}, "nodes.standard": {}}
    costs = {"transport.paths.both.cost": 7, "transport.paths.far.cost": 4, "transport.fleet.large.fixed_cost": 100}
    path = changed(tmp_path, free | costs | {"transport.fleet.large.min_trips": 0})
    blocks = ["north,0,1,premium", "north,1,1,pile,3,standard", "south,0,1,standard"]
    plan = tiny_plan(
        tmp_path / "plan", [f"{row}{',' * (5 - row.count(','))}" for row in blocks], ["large,both,1,1", "large,far,3,1"]
    )
    result = raymine.evaluate(path, plan, out=tmp_path / "run")
    mining, loading, railway = 20 + 20 + 2, 1 + 3, 7 + 4 + 3 * 100  # the train is paid for in period 2 as well
    assert (result.npv.mean, result.feasible) == (pytest.approx(-mining - loading - railway), True)
    assert (result.deviations["transport.unused"]["over"], result.penalty) == (10 + 20, pytest.approx(6))
    rows = (tmp_path / "run" / "schedule.csv").read_text().splitlines()
    assert [row.split(",", 5)[5] for row in rows[1:]] == [
        "1,premium,0,premium,premium,1",
        "1,pile,3,standard,pile,1",
        "0,,0,,,",
        "1,standard,0,standard,standard,1",
    ]
    assert "large,far,3,1" in (tmp_path / "run" / "trips.csv").read_text()


ALWAYS = ["small,near,1,1", "small,near,2,1", "small,near,3,1"]
NORTH = ["north,0,3,premium,,", "north,1,3,premium,,"]


@pytest.mark.parametrize(
    ("blocks", "trips", "broken", "message"),
    [
        (NORTH, ["large,near,3,1"], "transport.stranded", "period 3, the trains that call at `north` .* 20 of"),
        (NORTH, ["large,far,3,2"], "transport.stranded", "no time to load 10 of"),
        ([*NORTH, "south,0,3,premium,,"], ["small,both,3,1", "small,near,3,1"], "transport.stranded", " 10 of"),
        (NORTH[:0], ["large,near,3,5"], "transport.hours", "large travels for 10 hours and has 9"),
        (NORTH[:0], ["small,near,2,1"], "transport.min_trips", "period 3, the train small is in use and makes 0"),
        (NORTH[:0], ["small,far,3,3"], "transport.segment", "port to north is passed 6 times"),
        (["north,0,3,pile,3,premium"], ["small,far,3,1"], "pile.lag", "The `lag` of pile is broken"),
        (["north,0,1,pile,0,", "north,1,2,pile,3,premium"], ["small,far,3,1"], "pile.order", "block 0 .* stays and is"),
    ],
)
def test_evaluate_names_what_a_plan_breaks(blocks, trips, broken, message, tmp_path):
    path, plan = changed(tmp_path, {}), tiny_plan(tmp_path / "plan", blocks or ["north,0,0,,,"], trips)
    result, expected = raymine.evaluate(path, plan), oracle.value(path, plan)
    assert (expected.broken, result.objective) == ({broken}, pytest.approx(expected.objective))
    (violation,) = result.violations
    assert re.search(message, violation)


@pytest.mark.parametrize("seed", range(8))
def test_a_random_plan_on_a_random_flowsheet_is_valued_as_the_oracle_does(seed, tmp_path):
    plan = random_haul(seed, path := railed_case(seed, tmp_path), tmp_path / "plan")
    result, expected = raymine.evaluate(path, plan), oracle.value(path, plan)
    assert result.objective == pytest.approx(expected.objective, 1e-7)
    assert ("transport.stranded" in result.deviations) == ("transport.stranded" in expected.broken)
    assert any("The order of yard" in fault for fault in result.violations) == ("yard.order" in expected.broken)


def test_blocks_of_one_period_leave_a_pile_in_the_order_of_their_hashes(tmp_path):
    path = changed(tmp_path, {})
    ranks = [queue_rank(oracle.read_problem(path).mines["north"], block) for block in (0, 1)]
    for first in (0, 1):
        blocks = [f"north,{first},1,pile,2,premium", f"north,{1 - first},1,pile,3,premium"]
        plan = tiny_plan(tmp_path / "plan", blocks, ["small,far,2,1", "small,far,3,1"])
        assert raymine.evaluate(path, plan).feasible == (ranks[first] < ranks[1 - first])


@pytest.mark.parametrize(
    ("blocks", "trips", "message"),
    [
        (NORTH, ["larg,far,3,1"], r"trips.csv:2: .*Did you mean `large`"),
        (NORTH, ["large,far,3,1.5"], r"trips.csv:2: `trips` is 1.5"),
        (NORTH, ["large,far,4,1"], r"trips.csv:2: `period` is 4"),
        (NORTH, ["large,far,3,1", "large,far,3,2"], r"trips.csv:3: a duplicate"),
        (NORTH, None, "there is no trips.csv"),
        (["north,0,1,pile,2,"], ALWAYS, r"schedule.csv:2: a block leaves pile with no `product`"),
        (["north,0,1,pile,,premium"], ALWAYS, "has a `product` but no `reclaim_period`"),
        (["north,0,1,premium,2,"], ALWAYS, "not sent to a pile .* has a `reclaim_period`"),
        (["north,0,1,premium,0,standard"], ALWAYS, "`product` other than its `destination`"),
    ],
)
def test_a_fault_in_a_plans_files_is_named(blocks, trips, message, tmp_path):
    plan = tiny_plan(tmp_path / "plan", blocks, trips or [])
    if trips is None:
        (plan / "trips.csv").unlink()
    with pytest.raises(raymine.InputError, match=message):
        raymine.evaluate(changed(tmp_path, {}), plan)


@pytest.mark.parametrize(
    ("changes", "bottleneck"),
    [
        ({"transport.fleet.large.hours": 0, "transport.fleet.small.hours": [12, 12, 5]}, "the hours of `small`"),
        ({f"transport.segments.{at}.capacity": [9, 9, 1 - at] for at in (0, 1)}, "the segment from port to north"),
    ],
)
def test_demand_beyond_the_trains_is_foreseen_and_reported_with_its_bottleneck(changes, bottleneck, tmp_path):
    demand = {"targets": {"demand": {"of": "tonnes", "min": [0, 0, 30], "penalty": 50}}}
    path = changed(tmp_path, changes | {"nodes.premium": demand, "nodes.standard": {}})
    (warning,) = diagnose(raymine.load(path)).warnings
    assert "in period 3" in warning and bottleneck in warning
    result = raymine.solve(path, rounds=2, out=tmp_path / "run")
    got = result.profiles["premium", "tonnes"][2, 0]
    assert result.feasible and got < 30
    (note,) = [note for note in result.notes if "shortfall" in note]
    assert f"a shortfall of {30 - got:g}" in note and bottleneck in note
    assert "The port is" in (tmp_path / "run" / "report.html").read_text()


def test_a_train_that_cannot_make_its_least_trips_during_maintenance_is_pointed_out(tmp_path):
    (warning,) = diagnose(raymine.load(changed(tmp_path, {"transport.fleet.large.hours": [9, 0, 9]}))).warnings
    assert "cannot use `large` up to period 2" in warning


@slow
def test_the_report_draws_the_trains_and_the_products(browser, tmp_path):
    path = changed(tmp_path, {"transport.fleet.large.hours": [9, 9, 8]})
    blocks = ["north,0,1,pile,3,premium", "north,1,3,premium,,", "south,0,3,standard,,"]
    raymine.evaluate(path, tiny_plan(tmp_path / "plan", blocks, ["large,both,3,1"]), out=tmp_path / "run")
    with opened(browser, tmp_path / "run" / "report.html") as page:
        assert traces(page, "Trips")["both"]["y"] == [0, 0, 1]
        assert traces(page, "Carried to the port")["From north"]["y"] == [0, 0, 20]
        assert traces(page, "Sources of premium")["pile"]["y"] == [0, 0, 10]
        assert traces(page, "Use of each train's hours")[None]["z"][1] == [None, None, (5 + 3) / 8]
        assert traces(page, "premium.grade")["Minimum"]["y"] == [0.6] * 3
        assert shown_figures(page)["delivered.standard.3"] == 10
        assert "north: 20" in card(page, "The network").text_content()
        assert "Hours of large" in page.text_content("body")
