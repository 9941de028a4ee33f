"""The manual's problem files and SPECs. A fragment is put where it belongs in a whole one.

The files of the tutorial and the whole study run with their commands,
and the stockpiles' in tests/valuation/test_worked_examples.py.
"""

import json
import re
from functools import reduce

import numpy as np
import pytest

import raymine
from raymine.examples import write_example
from raymine.geostat.spec import read_spec
from raymine.methods import METHODS
from raymine.run import export_job
from raymine.search.starts.first_plans import STARTS
from tests.cases import write_case, write_table
from tests.manual.pages import PAGES, blocks_of, merged, parsed, text_of, write_tutorial_case

COUNTS = {
    "guide/business": 2,
    "guide/model": 8,
    "guide/phases": 2,
    "guide/replanning": 1,
    "guide/risk": 3,
    "guide/simulation": 2,
    "guide/trains": 1,
    "reference/money": 1,
    "reference/problem-file": 2,
    "reference/simulation": 1,
}
CUBE = dict(zip("xyz", (10 * np.indices((2, 2, 2)).reshape(3, -1)).tolist(), strict=True))


def texts(page):
    return [block.text for block in blocks_of(page, "yaml")]


def test_no_file_is_left_out():
    elsewhere = "guide/tutorial", "guide/whole-study", "reference/stockpiles"
    pages = [page for page in PAGES if texts(page) and page not in elsewhere]
    assert {page: len(texts(page)) for page in pages} == COUNTS


def test_the_reference(tmp_path):
    whole, slopes = texts("reference/problem-file")
    blocks = CUBE | {"density": [2.6] * 8, "rock": ["CLAY", "TUFF"] * 4}
    blocks |= {f"au_{number}": [0.1, number] * 4 for number in range(1, 21)}
    assert raymine.solve(write_case(tmp_path, whole, hill=blocks), rounds=0).objective > 0

    spec = parsed(whole)
    for slope in slopes.split("slope:")[1:]:
        spec["mines"]["hill"] |= parsed(f"slope:{slope}")
        (tmp_path / "problem.yaml").write_text(json.dumps(spec))
        assert raymine.load(tmp_path / "problem.yaml").block_count == 8


def test_the_guides_changes_fit_the_tutorials_file(tmp_path):
    """Each on its own, and then all together."""
    write_tutorial_case(tmp_path)
    write_table(tmp_path / "prices.csv", {"low": [50] * 6, "high": [70] * 6})
    path = tmp_path / "problem.yaml"
    base = parsed(path.read_text())
    base["mines"]["creek"] = base["mines"]["pit"]
    changes = [parsed(text) for text in texts("guide/model")[1:]]
    for spec in [*(merged(base, change) for change in changes), reduce(merged, changes, base)]:
        path.write_text(json.dumps(spec))
        problem = raymine.load(path)
    assert {"complex.trucks", "mill.grade"} <= set(problem.flowsheet.targets)
    assert "smelter" in problem.flowsheet.destinations("mill")
    assert problem.mines[0].hard_sink_rate is not None and problem.flowsheet.uncertain


def test_the_phases_fit_the_tutorials_file(tmp_path):
    write_tutorial_case(tmp_path)
    path, (header, *rows) = tmp_path / "problem.yaml", (tmp_path / "export.csv").read_text().splitlines()
    (tmp_path / "export.csv").write_text("\n".join([f"{header},STAGE", *(f"{row},2" for row in rows)]))
    base, counts = parsed(path.read_text()), []
    for text in texts("guide/phases"):
        path.write_text(json.dumps(merged(base, parsed(text))))
        counts.append(raymine.load(path).mines[0].phases.most)
    assert counts == [3, 2]


def test_the_business_case_fits_the_tutorials_file(tmp_path):
    write_tutorial_case(tmp_path)
    path = tmp_path / "problem.yaml"
    path.write_text(json.dumps(reduce(merged, map(parsed, texts("guide/business")), parsed(path.read_text()))))
    assert raymine.load(path).flowsheet.business.decisions == ["second_line", "grind", "complex.open"]


def test_planning_for_risk_fits_the_tutorials_file(tmp_path):
    write_tutorial_case(tmp_path)
    path = tmp_path / "problem.yaml"
    path.write_text(json.dumps(reduce(merged, map(parsed, texts("guide/risk")), parsed(path.read_text()))))
    problem = raymine.load(path)
    assert (problem.flowsheet.risk, problem.flowsheet.reactions) == ((0.5, 0.1), [("au_price", 3)])
    assert problem.find_searched_paths("au_price").shape[1] == 50


def test_planning_again_fits_the_tutorials_file(tmp_path):
    write_tutorial_case(tmp_path)
    path = tmp_path / "problem.yaml"
    raymine.solve(path, rounds=0, out=tmp_path / "last-year")
    export_job(tmp_path / "last-year", path, tmp_path / "survey.dxf", None)
    path.write_text(json.dumps(merged(parsed(path.read_text()), parsed(texts("guide/replanning")[0]))))
    assert raymine.solve(path, rounds=0, start=tmp_path / "last-year", start_period=2).objective > 0


def test_the_file_in_feet(tmp_path):
    model = {axis.upper(): [4 * each for each in CUBE[axis]] for axis in "xyz"}
    model |= {f"{axis}_size": [40] * 8 for axis in "XYZ"} | {"Density": [0.077] * 8, "Au_grade": [0.02] * 8}
    result = raymine.solve(write_case(tmp_path, texts("guide/model")[0], model=model), rounds=0)
    assert result.objective == pytest.approx(8 * 0.077 * 40**3 * (0.7 * 0.02 * 1900 - 4.5 - 1.9) / 1.08)


def test_the_railway_fits_the_iron_example(tmp_path):
    path = write_example("iron", tmp_path, "small")
    spec, part = parsed(path.read_text()), parsed(texts("guide/trains")[0])
    part["transport"]["loading"] |= {name: {"at": "south"} for name in ("south", "south_pile")}
    assert part["nodes"]["north_pile"].items() <= spec["nodes"]["north_pile"].items()
    path.write_text(json.dumps(spec | {"transport": part["transport"]}))
    assert list(raymine.load(path).flowsheet.transport.paths) == ["north", "south", "both"]


def test_the_specs(tmp_path):
    whole, holes, variograms = map(parsed, texts("guide/simulation") + texts("reference/simulation"))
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


def test_the_reference_has_every_method_setting_and_start():
    page = text_of("reference/methods")
    settings = [name for method in METHODS.values() for name in method.model_fields]
    assert [
        name for name in (*METHODS, *settings, *STARTS) if not re.search(rf"^\|.*`{name}`", page, re.MULTILINE)
    ] == []
