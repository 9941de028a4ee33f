import gzip

import numpy as np
import pytest

from raymine.formats.minelib import is_minelib, read_minelib
from tests.cases import write_table

FILES = {
    "tiny.cpit": """\
NAME: Tiny
TYPE: CPIT
NBLOCKS: 3
NPERIODS: 2
NRESOURCE_SIDE_CONSTRAINTS: 2
DISCOUNT_RATE: 0.25
RESOURCE_CONSTRAINT_LIMITS:
0 0 L 20
0 1 I 5 25
1 1 G 3
OBJECTIVE_FUNCTION:
% out of order
2 -3
0 -1.5
1 12

RESOURCE_CONSTRAINT_COEFFICIENTS:
0 0 10
1 0 11
1 1 7
EOF
""",
    "tiny.prec": "% block, count, blocks\n2 0\n1 2 0 2\n\n0 0\n",
    "tiny.blocks": "1 0 0 0 ore 7\n0 0 0 1 waste\n2 1 0 1 waste\n",
}
UPIT = "TYPE: UPIT\nNBLOCKS: 3\nOBJECTIVE_FUNCTION:\n0 -1.5\n1 12\n2 -3\n"


@pytest.fixture
def read(tmp_path):
    def read(change=str, main="tiny.cpit", **files):
        for name, text in (FILES | files).items():
            content = change(text)
            write_table(tmp_path / name, content if isinstance(content, bytes) else content.encode())
        return read_minelib(tmp_path / main)

    return read


@pytest.mark.parametrize(
    "change",
    [
        str,
        str.strip,
        lambda text: text.replace("\n", "  \r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", " % note: 5\n"),
        lambda text: text.replace(" ", "\t").encode("utf-16"),
        lambda text: text.replace(": ", " ").replace("0 ", "0:"),
        lambda text: text.replace("_", " ").lower(),
        lambda text: gzip.compress(text.encode()),
    ],
    ids=["plain", "no last line end", "Windows", "comments", "tabs", "colons", "spaces in keys", "gzip"],
)
def test_cpit(read, change):
    problem = read(change)
    assert problem.amounts[:, 0].tolist() == [[-1.5, 10, 0], [12, 11, 7], [-3, 0, 0]]
    assert [problem.arcs.of(block).tolist() for block in range(3)] == [[], [0, 2], []]
    assert problem.mines[0].position.tolist() == [[0, 0, 1], [0, 0, 0], [1, 0, 1]]
    assert problem.flowsheet.discount.tolist() == [1, 0.8]
    targets = problem.flowsheet.mines["pit"].targets
    assert [{limit.side: limit.bound.tolist() for limit in target.limits} for target in targets] == [
        {"under": [-np.inf, 5], "over": [20, 25]},
        {"under": [-np.inf, 3]},
    ]
    assert all(limit.penalty is None for target in targets for limit in target.limits)


@pytest.mark.parametrize("end", ["", "EOF\n"])
def test_upit_needs_no_eof(read, end):
    problem = read(main="tiny.upit", **{"tiny.upit": UPIT + end})
    assert (problem.periods, problem.amounts.ravel().tolist()) == (1, [-1.5, 12, -3])


@pytest.mark.parametrize(("cut", "line", "cause"), [(1, "", "may be cut short"), (5, ":3", "has 2 blocks")])
def test_a_cut_upit_is_refused(read, refused, cut, line, cause):
    refused(lambda: read(main="tiny.upit", **{"tiny.upit": UPIT[:-cut]}), f"tiny.upit{line}", cause, ".")


def test_pcpsp_has_a_node_for_each_destination(read):
    text = "TYPE: PCPSP\nNBLOCKS: 3\nNPERIODS: 1\nNDESTINATIONS: 2\nNRESOURCE_SIDE_CONSTRAINTS: 1\nDISCOUNT_RATE: 0\n"
    text += "OBJECTIVE_FUNCTION:\n0 1 2\n1 3 4\n2 5 6\nRESOURCE_CONSTRAINT_LIMITS:\n0 0 L 9\n"
    text += "RESOURCE_CONSTRAINT_COEFFICIENTS:\n0 1 0 7\n2 0 0 8\nEOF\n"
    problem = read(main="tiny.pcpsp", **{"tiny.pcpsp": text})
    assert dict(zip(problem.flowsheet.attributes, problem.amounts[:, 0].T.tolist(), strict=True)) == {
        "value_at_0": [1, 3, 5],
        "resource_0_at_0": [0, 0, 8],
        "value_at_1": [2, 4, 6],
        "resource_0_at_1": [7, 0, 0],
    }
    assert list(problem.flowsheet.nodes) == ["0", "1"]
    assert problem.by_block.all()


def test_names_that_mark_an_instance(tmp_path):
    names = ["a.upit", "a.CPIT", "a.pcpsp.gz", "a.prec", "a.yaml"]
    assert [is_minelib(tmp_path / name) for name in names] == [True, True, True, False, False]


FAULTS = [
    ("tiny.cpit", FILES["tiny.cpit"], "", "the file is empty", "Copy it again"),
    ("tiny.cpit", "EOF\n", "", "does not end with `EOF`", "Copy it again"),
    ("tiny.cpit", "NPERIODS: 2\n", "", "`NPERIODS` is missing", "Add it"),
    ("tiny.cpit:1", "NAME: Tiny", "1 2", "in no section", "Add its heading"),
    ("tiny.cpit:2", "CPIT", "XPIT", "TYPE is `XPIT`", "Use UPIT, CPIT or PCPSP"),
    ("tiny.cpit:3", "NBLOCKS", "NBLOCK", "`NBLOCK` is not a MineLib key", "Did you mean `NBLOCKS`?"),
    ("tiny.cpit:4", "NPERIODS: 2", "NPERIODS: two", "is `two`", "whole number"),
    ("tiny.cpit:4", "NPERIODS: 2", "NBLOCKS: 3", "given twice", "Keep one"),
    ("tiny.cpit:6", "0.25", "25", "is `25`", "fraction from 0 to 1"),
    ("tiny.cpit:8", "RESOURCE_CONSTRAINT_LIMITS:", "", "in no section", "Add its heading"),
    ("tiny.cpit:9", "I 5 25", "I 5", "not `resource period L|G|I", "Correct it"),
    ("tiny.cpit:9", "I 5 25", "I 25 5", "lower limit is above", "lower one first"),
    ("tiny.cpit:10", "1 1 G", "1 2 G", "no period 2", "Use 0 to 1"),
    ("tiny.cpit:11", "1 12\n", "", "has 2 blocks, but NBLOCKS is 3", "Give each block a line"),
    ("tiny.cpit:14", "-1.5", "-1,5", "not `block value`", "Correct it"),
    ("tiny.cpit:14", "-1.5", "nan", "not finite", "Give a number"),
    ("tiny.cpit:15", "1 12", "1 12 13", "not `block value`", "Correct it"),
    ("tiny.cpit:15", "1 12", "3 12", "no block 3", "Use 0 to 2"),
    ("tiny.cpit:20", "1 1 7", "0 0 7", "same block and resource", "Remove one"),
    ("tiny.cpit:21", "EOF", "GENERAL_CONSTRAINT_LIMITS:\n0 L 5\nEOF", "is not supported", "targets in a problem file"),
    ("tiny.prec", "0 0\n", "", "block 0 has no line", "add the line `0 0`"),
    ("tiny.prec", FILES["tiny.prec"], "\n", "block 0 has no line", "add the line"),
    ("tiny.prec:3", "1 2 0 2", "1 3 0 2", "not `block count`", "Correct it"),
    ("tiny.prec:3", "1 2 0 2", "1 2 0 -1", "not `block count`", "numbered from 0"),
    ("tiny.prec:3", "1 2 0 2", "1 2 0 3", "no block 3", "Use 0 to 2"),
    ("tiny.prec:5", "0 0\n", "0", "not `block count`", "Correct it"),
    ("tiny.prec:5", "0 0\n", "2 0\n", "line 2 is also for block 2", "Join the two"),
    ("tiny.prec:5", "0 0\n", "0 1 1\n", "block 0 precedes itself", "Remove one arc"),
    ("tiny.blocks", "2 1 0 1 waste\n", "", "2 blocks, not 3", "Complete the file"),
    ("tiny.blocks:2", "0 0 0 1 waste", "0 0 0", "not `block value value value`", "Correct it"),
]


@pytest.mark.parametrize(("place", "old", "new", "cause", "remedy"), FAULTS, ids=[fault[3] for fault in FAULTS])
def test_a_fault_is_refused_with_its_place_cause_and_remedy(read, refused, place, old, new, cause, remedy):
    name = place.partition(":")[0]
    assert FILES[name].count(old) == 1
    refused(lambda: read(**{name: FILES[name].replace(old, new)}), place, cause, remedy)


def test_the_precedence_file_must_be_beside_it(read, refused):
    refused(lambda: read(main="lone.upit", **{"lone.upit": UPIT}), "lone.prec", "no such file", "`tiny.prec`")
