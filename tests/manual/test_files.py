"""The manual's problem files and SPECs. A fragment is put where it belongs in a whole one.

The tutorial's file runs with its commands, and the stockpiles' in tests/valuation/test_worked_examples.py.
"""

import json

import numpy as np
import pytest
from ruamel.yaml import YAML

import raymine
from raymine.examples import write_example
from raymine.geostat.spec import read_spec
from tests.cases import write_case, write_table
from tests.manual.pages import PAGES, blocks_of

COUNTS = {"problem-file": 5, "block-files": 1, "mine-to-port": 1, "simulation": 3}
CUBE = dict(zip("xyz", (10 * np.indices((2, 2, 2)).reshape(3, -1)).tolist(), strict=True))


def texts(page):
    return [block.text for block in blocks_of(page, "yaml")]


def parsed(text):
    return YAML(typ="safe").load(text)


def test_no_file_is_left_out():
    found = {page: len(texts(page)) for page in PAGES if texts(page) and page not in ("tutorial", "stockpiles")}
    assert found == COUNTS


def test_the_reference(tmp_path):
    whole, top, slopes, outputs, targets = texts("problem-file")
    blocks = CUBE | {"density": [2.6] * 8, "rock": ["CLAY", "TUFF"] * 4}
    blocks |= {f"au_{number}": [0.1, number] * 4 for number in range(1, 21)}
    assert raymine.solve(write_case(tmp_path, whole, hill=blocks), rounds=0).objective > 0

    spec = parsed(whole) | parsed(top)
    spec["mines"]["hill"]["attributes"] |= dict.fromkeys(("copper", "sio2", "mgo"), "0.01 * tonnes")
    spec["mines"]["creek"] = spec["mines"]["hill"]
    spec["nodes"] |= parsed(outputs) | {"smelter": {}, "port": {}, "dam": {}}
    spec["nodes"]["plant"] |= parsed(targets)
    for slope in slopes.split("slope:")[1:]:
        spec["mines"]["hill"] |= parsed(f"slope:{slope}")
        (tmp_path / "problem.yaml").write_text(json.dumps(spec))
        flowsheet = raymine.load(tmp_path / "problem.yaml").flowsheet
        assert {"complex.trucks", "plant.silica"} <= set(flowsheet.targets)


def test_the_file_in_feet(tmp_path):
    model = {axis.upper(): [4 * each for each in CUBE[axis]] for axis in "xyz"}
    model |= {f"{axis}_size": [40] * 8 for axis in "XYZ"} | {"Density": [0.077] * 8, "Au_grade": [0.02] * 8}
    result = raymine.solve(write_case(tmp_path, texts("block-files")[0], model=model), rounds=0)
    assert result.objective == pytest.approx(8 * 0.077 * 40**3 * (0.7 * 0.02 * 1900 - 4.5 - 1.9) / 1.08)


def test_the_railway_fits_the_iron_example(tmp_path):
    path = write_example("iron", tmp_path, "small")
    spec, part = parsed(path.read_text()), parsed(texts("mine-to-port")[0])
    part["transport"]["loading"] |= {name: {"at": "south"} for name in ("south", "south_pile")}
    assert part["nodes"]["north_pile"].items() <= spec["nodes"]["north_pile"].items()
    path.write_text(json.dumps(spec | {"transport": part["transport"]}))
    assert list(raymine.load(path).flowsheet.transport.paths) == ["north", "south", "both"]


def test_the_specs(tmp_path):
    whole, holes, variograms = map(parsed, texts("simulation"))
    rng, path = np.random.default_rng(0), tmp_path / "simulation.yaml"
    samples = {axis: rng.uniform(0, 36, 60) for axis in "xyz"} | {
        name: rng.lognormal(size=60) for name in whole["variables"]
    }
    write_table(tmp_path / "holes.csv", {name: values.tolist() for name, values in samples.items()})
    whole["grid"]["count"] = [3, 3, 4]
    for spec in (whole, whole | variograms | {"variables": ["ni"]}):
        path.write_text(json.dumps(spec))
        assert len(raymine.simulate(path, out=tmp_path / "out").read_text().splitlines()) == 1 + 36
    del whole["samples"]
    path.write_text(json.dumps(whole | holes))
    assert read_spec(path)[0].holes.station == ["PROF", "AZ", "DIP"]
