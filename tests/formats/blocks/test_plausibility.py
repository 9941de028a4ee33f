"""Warnings about what reads well but looks wrong, and several errors in one run."""

import re

import pytest

from raymine import InputError

MASS = {"tonnes": "sg * volume"}


def model(sg=2.7, cu=0.6, au=1.2, rock="OX", levels=(5, 15, 25)):
    return "x,y,z,sg,cu,au,rock\n" + "".join(f"5,5,{z},{sg},{cu},{au},{rock}\n" for z in levels)


@pytest.mark.parametrize(
    ("table", "attributes", "warning"),
    [
        (model(), {"cu_t": "tonnes * cu / 100", "au_g": "tonnes * au", "gold": "tonnes * au / 31.1035"}, None),
        (model(sg=0.077, au=0.012), {"au_oz": "tonnes * au"}, None),
        (model(cu=6000), {"cu_t": "tonnes * cu / 1e6", "value": "tonnes * cu * 60"}, None),
        (model(sg=2700), {}, "density of 2,700"),
        (model(sg=0.027), {}, "density of 0.027"),
        (model(cu=1e-320), {"cu_t": "tonnes * cu / 100"}, "thousand times too low"),
        (model(sg=-1), {}, "is negative"),
        (model(cu=6000), {"cu_t": "tonnes * cu / 100"}, "thousand times too high"),
        (model(cu=60), {"metal": "tonnes * cu / 100"}, "60 % of their mass"),
        (model(), {"cu_t": "tonnes * cu"}, "60 % of their mass"),
        (model(cu=0.006), {"cu_t": "tonnes * cu / 100"}, "thousand times too low"),
        (model(au=1200), {"gold": "tonnes * au"}, "thousand times too high"),
        (model(rock="Air"), {}, "blocks.csv:2: a block of air has `tonnes` here and in 2 more rows"),
        (model(rock="Air", sg=0), {}, None),
        (model(levels=(5, 15, 45)), {}, "blocks.csv:4: there is a hole under this block, and 2 empty cells"),
        (model().replace(",cu,", ",tonnage,"), {}, "comes to 8,100, but the column `tonnage` adds up to 2"),
    ],
)
def test_warnings(read_mine, table, attributes, warning):
    notes = read_mine(table, attributes=MASS | attributes).notes
    assert [warning in note for note in notes] == ([True] if warning else [])


def test_equal_realisations(read_mine):
    assert "all realisations of `cu` are equal" in read_mine("x,y,z,cu_1,cu_2\n0,0,0,1,1\n", realisations=2).notes[0]
    files = {"a1.csv": "cu\n1\n", "a2.csv": "cu\n1\n"}
    assert "are all equal" in read_mine("x,y,z\n0,0,0\n", files, realisations="a*.csv").notes[0]


def test_a_block_size_that_is_too_small(read_mine):
    assert "only one cell in 2 along z" in read_mine(model(levels=(5, 15, 25, 35)), block_size=5).notes[0]


def test_a_far_block_on_the_grid(read_mine):
    assert "blocks.csv:6: a block lies far" in read_mine(model(levels=(5, 15, 25, 35)) + "3005,5,5,1,1,1,a\n").notes[0]


def causes(call):
    with pytest.raises(InputError) as refusal:
        call()
    return [re.search("`(.*?)`", line)[1] for line in str(refusal.value).splitlines()]


def test_all_unknown_keys_and_bad_values_come_in_one_run(read_mine):
    found = causes(lambda: read_mine(top={"periods": 0, "nods": {}}, slop=45, blok_size=1, holdout=-1))
    assert sorted(found) == ["-1", "0", "blok_size", "nods", "slop"]


def test_faults_of_the_flowsheet_the_grid_and_the_columns_come_in_one_run(read_mine):
    table = model() + "5,5,38,,-99,1,OX\n"
    attributes = MASS | {"a": "cu * cuu + auu", "b": "1 ^ 2"}
    top = {"nodes": {"mill": {"cash": "prise * a", "overflow": "pile", "capacity": {"a": 1}}}}
    found = causes(lambda: read_mine(table, top=top, attributes=attributes, cash="-kost"))
    assert sorted(found) == ["^", "auu", "cu", "cuu", "kost", "pile", "prise", "sg", "z"]
