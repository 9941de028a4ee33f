"""Exports from other packages. The totals were summed from the files with awk."""

import re
from pathlib import Path

import numpy as np
import pytest

from raymine import InputError, load
from tests.cases import write_case


@pytest.fixture
def read(read_mine, data):
    def read(name, **keys):
        return read_mine((data / "blocks" / name).read_bytes(), **{"block_size": None} | keys)

    return read


def totals(problem):
    return pytest.approx(problem.amounts.sum(axis=0).mean(axis=0).tolist(), rel=1e-8)


def test_semicolons_with_strays(read_mine, data):
    lines = (data / "blocks/copper_semicolon.csv").read_text().splitlines()
    keys = {"block_size": None, "attributes": {"tonnes": "density * volume", "cu_t": "tonnes * cut / 100"}}
    with pytest.raises(InputError, match="off the grid of spacing 16") as refusal:
        read_mine("\n".join(lines), **keys)
    strays = [int(line) for line in re.findall(r"blocks.csv:(\d+)", str(refusal.value))]
    assert [lines[line - 1].split(";")[axis] for axis, line in enumerate(strays)] == ["24440", "21716"]
    problem = read_mine("\n".join(line for number, line in enumerate(lines, 1) if number not in strays), **keys)
    assert totals(problem) == [871523778.560, 2357395.6084]


def test_feet_and_partial_blocks(read):
    problem = read("datamine_gold_feet.csv", attributes={"tons": "block_ton", "au_oz": "tons * au_grade"})
    assert totals(problem) == [88273225.773, 551803.2585]
    assert (problem.mines[0].cells.shape, problem.mines[0].cells.size) == ((24, 138, 83), (40, 40, 40))
    whole = read("datamine_gold_feet.csv", attributes={"tons": "density * volume"})
    assert any("the column `Block_ton` adds up to" in note for note in whole.notes)


def test_the_manual_s_case_in_feet(data, tmp_path):
    manual = (Path(__file__).parents[3] / "docs/guide/model.md").read_text(encoding="utf-8")
    blocks = {"model.csv": (data / "blocks/datamine_gold_feet.csv").read_bytes()}
    problem = load(write_case(tmp_path, re.search("```yaml\n(.*?)```", manual, re.DOTALL)[1], **blocks))
    assert totals(problem) == [101931200.000, 608984.9491]
    assert not any("density" in note for note in problem.notes)


def test_indices_only(read):
    attributes = {"tonnes": "density * volume", "cu_t": "tonnes * cu / 100", "value": "`economic value process`"}
    with pytest.raises(InputError, match=re.escape("add `indices: [IX, IY, IZ]` and `block_size`")):
        read("marvin_miningmath_style.csv", attributes=attributes)
    problem = read("marvin_miningmath_style.csv", attributes=attributes, indices=["IX", "IY", "IZ"], block_size=30)
    assert totals(problem) == [3186621560.98, 1996888.1077, -12028254208.71]


def test_blanks_and_uneven_spacing(read):
    with pytest.raises(InputError, match=re.escape("`missing: {teor: 0}`")):
        read("geostatsjl_kriged_nan.csv", attributes={"a": "teor"})
    problem = read("geostatsjl_kriged_nan.csv", attributes={"a": "teor"}, missing={"teor": 0})
    assert totals(problem) == [13321.688184]
    assert problem.mines[0].cells.shape == (26, 30, 39)
    assert problem.mines[0].cells.size == pytest.approx([19.98631002, 19.81765307, 9.61969547])


def test_rotated_sub_blocks(read):
    attributes = {"all": "volume", "body": "volume * (bunny == 'Body')"}
    problem = read("rotated_subblocked_bunny.csv", attributes=attributes, missing={"bunny": "none"})
    cells = problem.mines[0].cells
    assert totals(problem) == [24576000000, 6044000000]
    assert (cells.shape, cells.size, cells.rotation) == ((8, 6, 8), (400, 400, 400), -10)
    assert cells.at(np.full((1, 3), -0.5))[0] == pytest.approx([-1662, -1340, -423], abs=0.5)


def test_stacked_gslib(read):
    name, keys = "gslib_sgsim_10real/sgsim.out", {"attributes": {"a": "value"}}
    with pytest.raises(InputError, match="Add `grid: "):
        read(name, **keys)
    keys |= {"grid": {"origin": [0, 0, 0], "count": [237, 134, 1]}, "block_size": [0.210970464135, 0.746268656716, 1]}
    with pytest.raises(InputError, match="Write `realisations: 10`"):
        read(name, **keys)
    assert read(name, realisations=10, **keys).amounts.sum(axis=0)[[0, 9], 0] == pytest.approx([5675.74540, 7798.44500])


def test_gslib_with_its_grid(read):
    problem = read("gslib_3d_grid.out", attributes={"a": "value", "moment": "value * z"})
    assert totals(problem) == [1375.6760, 271585.5180]


def test_wide_geoeas(read):
    keys = {"grid": {"origin": [0, 0, 0], "count": [162, 1, 1]}, "block_size": 1, "realisations": 100}
    problem = read("geoeas_100_realisations_wide.dat", attributes={"a": "real", "b": "ns_ag"}, **keys)
    assert totals(problem) == [2.52045610, 6.622460]
