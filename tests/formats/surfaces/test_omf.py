"""Block models from OMF files that other programs wrote."""

import numpy as np
import pytest

import raymine
from tests.formats.surfaces.samples import write_omf_1, write_omf_2


@pytest.mark.parametrize("write", [write_omf_1, write_omf_2])
def test_values_reach_their_cells(write, read_mine):
    problem = read_mine(write(), block_size=None, attributes={"cu": "cu_1"})
    assert problem.amounts[:, 0, 0].tolist() == ((problem.mines[0].position - 5) / 10 @ [100, 10, 1]).tolist()


def test_the_bunny_equals_its_csv_twin(read_mine, data):
    keys = {"block_size": None, "attributes": {"all": "volume", "body": "volume * (Bunny != 'Air')"}}
    keys["missing"] = {"Bunny": "Air"}
    files = ("omf/bunny_blocks.omf", "blocks/rotated_subblocked_bunny.csv")
    own, twin = (read_mine((data / name).read_bytes(), **keys) for name in files)
    assert own.amounts[:, 0, 1].sum() > 0 and np.array_equal(own.amounts, twin.amounts)
    assert own.mines[0].cells.centres() == pytest.approx(twin.mines[0].cells.centres())


def test_one_of_several_elements_must_be_named(read_mine, data, tmp_path):
    content, keys = (
        (data / "omf/one_of_everything.omf").read_bytes(),
        {"attributes": {"all": "volume"}, "block_size": None},
    )
    with pytest.raises(raymine.InputError, match="`Regular block model`, `Tensor"):
        read_mine(content, **keys)
    path = tmp_path / "problem.yaml"
    text = path.read_text()
    for name in ("Regular block model", "Sub-blocked block model, regular", "Sub-blocked block model, free-form"):
        path.write_text(text.replace("blocks.csv", f"{{file: blocks.csv, name: '{name}'}}"))
        assert 0 < raymine.load(path).amounts.sum() <= 8


def test_version_1_is_read_and_a_dip_is_named(read_mine, data):
    keys = {"attributes": {"all": "volume"}, "block_size": None}
    assert read_mine((data / "omf/version_1.omf").read_bytes(), **keys).amounts.sum() == 10 * 15 * 20
    with pytest.raises(raymine.InputError, match="dips by 20 degrees"):
        read_mine((data / "omf/rotated_block_model_ijk.omf").read_bytes(), **keys)
