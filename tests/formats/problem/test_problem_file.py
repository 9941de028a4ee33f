import json

import numpy as np
import pytest
from ruamel.yaml import YAML

from raymine.formats.problem.problem_file import read_problem_file
from raymine.model.graph import unreached
from tests.cases import random_case, write_case
from tests.oracle import read_problem

PROBLEM = """\
format: 1
periods: 3
discount_rate: 0.25
parameters:
  price: 25e2
curves:
  recovery: [[0, 0], [1, 0.9]]
mines:
  pit:
    blocks: blocks.csv
    block_size: [10, 10, 10]
    realisations: 2
    slope: 45
    attributes:
      tonnes: density * volume
      cu_t: tonnes * cu / 100
    materials:
      ore: {where: cu > 0.3, to: [mill, pile], clusters: 2, by: [cu]}
      waste: {to: [dump]}
    cash: -2 * tonnes
nodes:
  mill:
    define: {head: 100 * cu_t / tonnes}
    cash: cu_t * recovery(head) * price
    targets:
      feed: {of: tonnes, min: 10, max: 90, penalty: 5}
    capacity: {tonnes: 100}
    overflow: pile
  pile:
    stockpile: {to: [mill]}
  dump: {}
"""
BLOCKS = "x,y,z,density,cu_1,cu_2\n5,5,5,2.5,0.5,0.1\n5,5,15,2.5,0.2,0.4\n"


@pytest.fixture
def read(tmp_path):
    """Read the problem above with one piece of its text replaced."""

    def read(old="", new="", **tables):
        assert not old or PROBLEM.count(old) == 1
        return read_problem_file(write_case(tmp_path, PROBLEM.replace(old, new).encode(), blocks=BLOCKS, **tables))

    return read


@pytest.mark.parametrize(
    ("given", "values"),
    [("25e2", [2500] * 3), ("[1, 2, 4]", [1, 2, 4]), ("{3: 7, 1: 5}", [5, 5, 7]), ("{'1': 5, 9: 7}", [5, 5, 5])],
)
def test_values_by_period(read, given, values):
    assert read("25e2", given).flowsheet.parameters["price"].tolist() == values


@pytest.mark.parametrize(
    "table",
    [
        "a,b\n1,2\n3,4\n5,6\n",
        "1 2\n3 4\n5 6\n",
        "a;b;\n-;-;\n1,0;2;\n3;4;\n5;6;\n",
        "Year,a,b\n2031,1,2\n2032,3,4\n2033,5,6\n",
    ],
)
def test_paths(read, table):
    problem = read("25e2", "{paths: fx.csv}", fx=table)
    assert problem.flowsheet.parameters["price"].tolist() == [[1, 2], [3, 4], [5, 6]]
    assert problem.scenarios.tolist() == [[0, 0, 1, 1], [0, 1, 0, 1]]


@pytest.mark.parametrize(("when", "first"), [("end", 1), ("middle", 0.5), ("start", 0)])
def test_discounting_applies_to_both_rates(read, when, first):
    flowsheet = read("periods: 3", f"periods: 3\ndiscounting: {when}\nrisk_discount_rate: 0.5").flowsheet
    assert flowsheet.discount == pytest.approx([1 / 1.25 ** (first + later) for later in range(3)])
    assert flowsheet.risk_discount == pytest.approx([1 / 1.5 ** (first + later) for later in range(3)])


def test_yaml_is_version_1_2_and_may_merge(read):
    problem = read("  dump: {}", "  dump: &plain {cash: 010}\n  no: {<<: *plain}\n  off:\nname: no")
    assert (problem.name, list(problem.flowsheet.nodes)[-2:]) == ("no", ["no", "off"])
    assert problem.flowsheet.nodes["no"].cash.evaluate(None) == 10
    assert [node.name for node in unreached(problem.flowsheet)] == ["no", "off"]


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(YAML(typ="safe").load(PROBLEM)).encode(),
        PROBLEM.encode("utf-16"),
        ("---\n" + PROBLEM).replace("\n", "\r\n").encode("utf-8-sig"),
    ],
    ids=["JSON", "UTF-16", "Windows"],
)
def test_other_ways_to_save_the_file(tmp_path, content):
    problem = read_problem_file(write_case(tmp_path, content, blocks=BLOCKS))
    assert problem.amounts.tolist() == [[[2500, 12.5], [2500, 2.5]], [[2500, 5], [2500, 10]]]


@pytest.mark.parametrize("seed", range(15))
def test_random_files_read_as_the_oracle_reads_them(tmp_path, seed):
    path = random_case(seed, tmp_path)
    problem, plain = read_problem_file(path), read_problem(path)
    assert list(problem.flowsheet.attributes) == plain.attributes
    assert problem.scenarios.T.tolist() == [list(scenario.values()) for scenario in plain.scenarios]
    held_out = [] if problem.held_out is None else problem.held_out.T.tolist()
    assert held_out == [list(scenario.values()) for scenario in plain.held_out]
    for mine in problem.mines:
        expected = [
            [plain.mines[mine.name].amounts(row, each) for each in range(mine.realisations)] for row in mine.row
        ]
        assert problem.amounts[mine.blocks, : mine.realisations] == pytest.approx(np.array(expected), rel=1e-9)


SLOPE, DUMP, PILE = "slope: 45", "dump: {}", "{to: [mill]}"
FAULTS = [
    # the document
    (PROBLEM, "# nothing yet\n", None, "the file is empty", "`raymine example`"),
    (PROBLEM, "- a\n", 1, "the file is `['a']`", "must be a map"),
    ("format: 1\n", "", 1, "lacks the key `format`", "`format: 1`"),
    ("format: 1", "format: 2", 1, "format is 2", "Upgrade"),
    ("    slope", "\tslope", 13, "this is not YAML", "in place of tabs"),
    ("-2 * tonnes", "*2", 20, "this is not YAML", "quote a value"),
    (DUMP, "dump: {}\n  mill: {}", 32, "`mill` is given twice", "Keep one"),
    ("capacity:", "capacty:", 27, "mill has the unknown key `capacty`", "Did you mean `capacity`?"),
    ("{of: tonnes, ", "{", 26, "mill.targets.feed lacks the key `of`", "Add it"),
    ("100 * cu_t / tonnes", "min(cu_t, 3)", 23, "mill.define.3) is empty", "an expression that has a comma"),
    ("of: tonnes", "of: min(tonnes, 3)", 26, "unknown key `3)`", "quote an expression that has a comma"),
    ("periods: 3", "periods: 0", 2, "periods is `0`", "greater than or equal to 1"),
    ("periods: 3", "periods: '3'", 2, "periods is the text `3`", "without quotes"),
    ("0.25", "10", 3, "discount_rate is `10`", "Write 10 % as 0.1"),
    (PILE, "{to: [mill], reclaim: fil}", 30, "reclaim is `fil`", "'planned', 'per_scenario' or 'block'"),
    (PILE, "{to: [mill], lag: 2}", 30, "lag is `2`", "less than or equal to 1"),
    # parameters and curves
    ("25e2", "[1, 2]", 5, "lists 2 values for 3 periods", "Give one each"),
    ("25e2", "{2: 5}", 5, "starts at period 2", "give the value for period 1"),
    ("25e2", ".inf", 5, "is infinite", "finite number"),
    ("25e2", "2,500", 5, "price is `2,500`", "must be a number"),
    ("25e2", "{paths: nowhere.csv}", 5, "nowhere.csv, which does not exist", "blocks.csv"),
    ("price: 25e2", "tonnes: 5", 5, "has the name of an attribute", "Rename"),
    ("[1, 0.9]", "[0, 0.9]", 7, "x values that do not rise", "left to right"),
    ("recovery: [", "log: [", 7, "name of a function", "Rename"),
    # mines
    ("blocks.csv", "block.csv", 10, "does not exist", "Did you mean `blocks.csv`?"),
    ("density * volume", "densty * volume", 15, "`densty`, which is not a column of blocks.csv", "`density`?"),
    ("density * volume", "cu_t * 2", 16, "depends on itself", "Define one of them without"),
    ("density * volume", "density + 'a'", 15, "mixes text and numbers", "Compare text with text"),
    ("price: 25e2", "price: 1\n  density: 2", 16, "both a parameter and a column", "Rename"),
    ("price: 25e2", "price: 1\n  volume: [1, 2, 3]", 16, "varies by period", "Use it in `cash`"),
    ("    slope: 45\n", "", 9, "pit lacks the key `slope`", "`slope: 45`"),
    (SLOPE, "slope: 95", 13, "is `95`", "up to 90 degrees"),
    (SLOPE, "slope: {0: 45, 360: 50}", 13, "two angles for the azimuth 0", "keep one"),
    (SLOPE, "slope: 45\n    precedence: pit.prec", 14, "the mine has both", "Keep one"),
    (SLOPE, "slope: 45\n    holdout: 2", 14, "leaves none of the 2 realisations", "Lower it"),
    (SLOPE, "slope: 45\n    missing: {densty: 0}", 14, "is not a column", "Did you mean `density`?"),
    (
        SLOPE,
        "slope: 45\n    grid: {origin: [0, 0, 0], count: [1, 1, 3]}",
        14,
        "3 cells, but blocks.csv has 2",
        "`count`",
    ),
    (SLOPE, "slope: 45\n    coordinates: [x, y, z]\n    indices: [x, y, z]", 15, "both say where", "Keep one"),
    (SLOPE, "slope: 45\n    smoothing: {radius: 20, penalty: -1}", 14, "is -1", "cannot be less than 0"),
    ("block_size: [10, 10, 10]", "indices: [x, y, z]", 9, "`indices` but no `block_size`", "Add it"),
    ("    block_size: [10, 10, 10]\n", "", 9, "blocks at a single x", "Add `block_size`"),
    ("realisations: 2", "realisations: sims/*.csv", 12, "matches no file", "Correct the pattern"),
    # materials
    ("{to: [dump]}", "{}", 19, "pit.materials.waste lacks the key `to`", "Add it"),
    ("{to: [dump]}", "{to: []}", 19, "pit.materials.waste.to is empty", "at least one"),
    ("{to: [dump]}", "{to: [dumps]}", 19, "`dumps`, which is not a node", "Did you mean `dump`?"),
    ("{to: [dump]}", "{to: [dump, mill]}", 19, "several destinations and no rule", "`decide: block`"),
    (", by: [cu]", "", 18, "only one of `clusters` and `by`", "Give both"),
    ("by: [cu]", "by: [cu], decide: block", 18, "both `clusters` and `decide`", "Keep one"),
    # names
    ("* price", "* prise", 24, "mill.cash uses `prise`, which is not defined", "Did you mean `price`?"),
    ("* price", "\u2013 price", 24, "where an operator should be", "plain `-`"),
    ("* price", "* stock.tonnes", 24, "`stock.tonnes`, which is not defined", "Did you mean"),
    ("* price", "* (price == 'a')", 24, "has quoted text", "Use a material"),
    ("-2 * tonnes", "-out.mil.tonnes", 20, "`out.mil.tonnes`, which is not defined", "`out.mill.tonnes`?"),
    (DUMP, "dump: {}\ncash: head", 32, "`head`, which is not defined", "Did you mean `mill.head`?"),
    ("100 * cu_t / tonnes", "a, a: head", 23, "depends on itself", "Define one of them"),
    ("{head:", "{tonnes: 1, head:", 23, "has the name of an attribute", "Rename"),
    (DUMP, "dump: {}\n  pit: {}", 32, "a name that a mine has", "Rename"),
    (DUMP, "dump: {}\n  complex: {}", 32, "is reserved", "Rename"),
    # targets
    ("min: 10, max: 90, ", "", 26, "has no bound", "`min`, a `max` or both"),
    ("min: 10", "min: [10, 95, 10]", 26, "`min` above its `max` in period 2", "Correct one"),
    ("penalty: 5", "penalty: {under: 5}", 26, "lacks `over`", "a number or `hard`"),
    ("penalty: 5", "penalty: -5", 26, "is -5", "cannot be less than 0"),
    # nodes
    ("{tonnes: 100}", "{tons: 100}", 27, "not an attribute of any mine", "Did you mean `tonnes`?"),
    ("    capacity: {tonnes: 100}\n", "", 27, "mill.overflow never applies", "Add one"),
    (PILE, "{to: [mill], lag: 0, reclaim: all}", 22, "cycle with no lag: mill -> pile -> mill", "`lag: 1`"),
    (DUMP, "dump: {outputs: {back: {to: [dump]}}}", 31, "cycle with no lag: dump -> dump", "`lag: 1`"),
    (DUMP, "dump: {outputs: {o: {to: mill, carries: {tonnes: out.tonnes}}}}", 31, "depends on the outputs", "feed"),
    (DUMP, "dump: {releases: period > 1}", 31, "is for stockpiles", "use `receives`"),
    (DUMP, "dump: {receives: tonnes > 1}", 31, "`tonnes`, which is not defined", "`period`"),
    (DUMP, "dump: {receives: log(period - 2)}", 31, "not a finite number in period 1", "Correct it"),
    (PILE, "{to: [mill], split: planned}", 30, "is for `reclaim: all`", "Remove it"),
    (PILE, "{to: [mill], opening: {cu: 5}}", 30, "not an attribute of any mine", "`cu_t`"),
    (PILE, "{to: [mill, mill]}", 30, "names `mill` twice", "Keep one"),
    (PILE, "{to: [mill]}\n    outputs: {o: {to: dump}}", 31, "is for nodes that treat", "its own `to`"),
]


@pytest.mark.parametrize(("old", "new", "line", "cause", "remedy"), FAULTS, ids=[fault[3] for fault in FAULTS])
def test_a_fault_is_refused_with_its_place_cause_and_remedy(read, refused, old, new, line, cause, remedy):
    refused(lambda: read(old, new), f"problem.yaml:{line}" if line else "problem.yaml", cause, remedy)


@pytest.mark.parametrize(
    ("table", "line", "cause", "remedy"),
    [
        ("a,b\n1,2\n3,4\n", 1, "2 rows of 2 paths, for 3 periods", "a row per period"),
        ("a,b\n1,2\n3,\n5,6\n", 3, "a path has no value", "Give each path a number"),
        ("period,a\n1,2\n3,4\n2,6\n", 4, "out of order", "Sort the rows"),
        ("1,40\n2,45\n3,41\n", 1, "could be the periods or a path", "Add a header"),
    ],
)
def test_bad_paths_are_refused(read, refused, table, line, cause, remedy):
    refused(lambda: read("25e2", "{paths: fx.csv}", fx=table), f"fx.csv:{line}", cause, remedy)


def test_paired_sources_must_be_equally_many(read, refused):
    def unequal():
        read("price: 25e2", "price: {paths: fx.csv}\nscenarios: paired", fx="a,b,c\n" + "1,2,3\n" * 3)

    refused(unequal, "problem.yaml:6", "needs equal numbers", "the mine pit has 2, the parameter price has 3")


def test_a_file_that_is_not_there(tmp_path, refused):
    write_case(tmp_path, PROBLEM)
    refused(lambda: read_problem_file(tmp_path / "problem.yml"), "problem.yml", "no such file", "`problem.yaml`?")
