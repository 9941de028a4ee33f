"""Plans from elsewhere: the forms that are read, and the faults that are refused."""

import re

import pytest

import raymine
from tests.cases import write_table
from tests.search.small import bench, mine, small_case

FILES = {
    "schedule.csv": "mine,block,x,y,z,period,destination\npit,0,0,0,0,1,mill\npit,1,1,0,0,2,\npit,2,2,0,0,1,\n",
    "clusters.csv": "mine,material,cluster,by,centre,scale\npit,rest,low,g,1,1\npit,rest,high,g,3,1\n",
    "policy.csv": "mine,material,cluster,period,destination\n"
    "pit,rest,low,1,dump\npit,rest,low,2,dump\npit,rest,high,1,pile\npit,rest,high,2,mill\n",
    "streams.csv": "node,output,to,period,scenario,share\npile,,mill,1,,0\npile,,mill,2,,0.5\n"
    "mill,product,near,1,,1\nmill,product,far,1,,0\nmill,product,near,2,,0.25\nmill,product,far,2,,0.75\n",
}
VALUE = 50 + 15 * (0.25 + 0.75 * 2)  # block 0 goes near; half of block 2 leaves the pile and is split


@pytest.fixture
def value(tmp_path):
    """The objective of the plan, with some files replaced by other text or by nothing."""
    materials = {
        "own": {"where": "x == 0", "to": ["mill", "dump"], "decide": "block"},
        "rest": {"to": ["mill", "pile", "dump"], "clusters": 2, "by": ["g"]},
    }
    nodes = {
        "mill": {"outputs": {"product": {"to": ["near", "far"]}}},
        "pile": {"stockpile": {"to": ["mill"], "reclaim": "planned"}},
        "near": {"cash": "metal"},
        "far": {"cash": "2 * metal"},
        "dump": {},
    }
    path = small_case(tmp_path, bench([5, 1, 3, 9]), nodes, mine(materials=materials), periods=2)

    def objective(changes):
        for name, text in (FILES | changes).items():
            if text is not None:
                write_table(tmp_path / "plan" / name, text)
        return raymine.evaluate(path, tmp_path / "plan").objective

    return objective


@pytest.mark.parametrize(
    "schedule",
    [
        FILES["schedule.csv"],
        "block,period,destination\n2,1,\n0,1,mill\n1,2,\n3,0,\n",
        "X,Y,Z,Period,Destination,tonnes\n0.0,0,0,1.0,mill,10\n1.001,0,0,2.0,,10\n2,0,0,1.0,,10\n",
        "block period destination\n0 1 mill\n1 2 dump\n2 1 pile\n",
    ],
)
def test_a_schedule_names_its_blocks_by_number_or_position(schedule, value):
    assert value({"schedule.csv": schedule}) == VALUE


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: text.replace(",", ";") + ";;;;\n\n",
        lambda text: text.replace(",", ", "),
    ],
    ids=["windows", "utf-16", "semicolons", "spaces"],
)
def test_files_are_read_as_spreadsheets_save_them(save, value):
    assert value({name: save(text) for name, text in FILES.items()}) == VALUE


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("schedule.csv", "pit,1,1,0,0,2", "pit,1,1,0,0,3", ":3: `period` is 3 here. Use a whole number from 0 to 2."),
        ("schedule.csv", "pit,1,1,0,0,2", "pit,1,1,0,0,1.5", ":3: `period` is 1.5"),
        ("schedule.csv", "pit,1,1,0,0,2", "pit,1,1,0,0,", ":3: `period` is blank"),
        ("schedule.csv", "pit,1,1,", "pit,0,0,", ":3: a duplicate"),
        ("schedule.csv", "pit,1,1,", "pit,4,1,", ":3: there is no such `block`"),
        ("schedule.csv", "pit,1,1,", "pit,-1,1,", ":3: `block` is -1"),
        ("schedule.csv", "pit,1,1,", "pit,1,3,", ":3: `block` is not the one at `x, y, z`"),
        ("schedule.csv", "pit,1,1,", "pit,,1.5,", ":3: pit has no such block"),
        ("schedule.csv", "pit,1,", "pitt,1,", ":3: `mine` is the unknown `pitt` here. Did you mean `pit`?"),
        ("schedule.csv", "1,mill", "1,", ":2: a mined block has no `destination`"),
        ("schedule.csv", "1,mill", "1,pile", ":2: own has a `destination` outside its `to` here. Give one of mill"),
        ("schedule.csv", "period", "year", ":1: there is no column `period`"),
        ("schedule.csv", "block,x", "id,e", ":1: there is neither a column `block` nor `x`"),
        ("clusters.csv", "high,g,3,1", "high,g,3,2", "`scale` differs by cluster"),
        ("clusters.csv", "high,g,3,1", "high,g,3,0", ":3: `scale` is not positive"),
        ("clusters.csv", "high,g", "high,cu", ":3: rest has no such `by`"),
        ("clusters.csv", "rest,high", "own,high", ":3: the problem has no clusters for the material"),
        ("policy.csv", "pit,rest,low,2,dump\n", "", "a row for every cluster and period"),
        ("policy.csv", "low,2", "low,1", ":3: a duplicate"),
        ("policy.csv", "low,2", "mid,2", ":3: clusters.csv has no such cluster"),
        ("policy.csv", "2,dump", "2,far", ":3: rest has a `destination` outside its `to`"),
        ("streams.csv", ",0.5", ",50", ":3: `share` is not from 0 to 1"),
        ("streams.csv", ",0.5", ",inf", ":3: `share` is infinite"),
        ("streams.csv", "product,far,1", "product,Far,1", "one of `mill,product,near`, `mill,product,far`"),
        ("streams.csv", ",0.75", ",0.8", ":6: the period's shares add up to more than 1"),
        ("streams.csv", ",0.75", ",0.5", ":6: the period's shares are under 1"),
        ("streams.csv", "near,1,,1", "near,1,,0", "mill has no split for period 1"),
        ("streams.csv", "mill,2,,", "mill,2,1,", ":3: pile has planned shares, but `scenario` is set"),
        ("streams.csv", "pile,,mill,2", "pile,,dump,2", ":3: the problem has no such share"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(name, old, new, message, value):
    with pytest.raises(raymine.InputError, match=f"{name}.*{re.escape(message)}"):
        value({name: FILES[name].replace(old, new)})


@pytest.mark.parametrize("name", ["clusters.csv", "policy.csv", "streams.csv"])
def test_a_file_that_holds_decisions_may_not_be_absent(name, value):
    with pytest.raises(raymine.InputError, match=f"there is no {name}.*--fix-schedule"):
        value({name: None})


def test_a_schedule_alone_is_enough_where_nothing_else_is_decided(tmp_path):
    path = small_case(tmp_path, bench([5, 1]), {"mill": {"cash": "metal"}})
    write_table(tmp_path / "some.csv", "block,period\n1,1\n")
    write_table(tmp_path / "none.csv", "block,period\n")
    assert [raymine.evaluate(path, tmp_path / name).objective for name in ("some.csv", "none.csv")] == [10, 0]


@pytest.mark.parametrize(("page", "word"), [("cp1251", "склад"), ("gbk", "矿堆"), ("cp1252", "dépôt")])
def test_names_are_recognised_in_a_legacy_code_page(page, word, value, tmp_path):
    def renamed(text):
        return re.sub(r"\b(pile|rest|product)\b", word, text)

    problem = tmp_path / "problem.yaml"
    problem.write_text(renamed(problem.read_text()), "utf-8")
    assert value({name: renamed(text).encode(page) for name, text in FILES.items()}) == VALUE
