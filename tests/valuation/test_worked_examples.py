"""The cases of stockpiles.md and the first example of problem-file.md, taken from those pages in docs/reference."""

import re
from pathlib import Path

import pytest

import raymine
from raymine.model import schema
from tests import oracle
from tests.cases import write_case

DOCS = Path(__file__).parents[2] / "docs" / "reference"
_, MINE, *CASES = (DOCS / "stockpiles.md").read_text(encoding="utf-8").split("\n## ")
each_case = pytest.mark.parametrize("section", CASES, ids=[section.partition("\n")[0] for section in CASES])


def write_section(section, folder):
    """Write the files that the mine's section and this one name, each just above its code block."""
    files = {}
    for name, text in re.findall(r"`(\S+)`:\n\n```\w+\n(.*?)```", MINE + section, re.DOTALL):
        files[name] = files.get(name, "") + text
    return write_case(folder, files.pop("problem.yaml"), **files)


def stated(section):
    """The section's table by (location, quantity), and its NPV."""
    header, _, *rows = (line.strip("|").split("|") for line in section.splitlines() if line.startswith("|"))
    names = [tuple(name.strip(" `").split(".", 1)) for name in header]
    table = {name: [float(row[column]) for row in rows] for column, name in enumerate(names) if column}
    return table, float(re.search(r"NPV = .* = \*\*(.+?)\*\*", section)[1])


@each_case
def test_raymine_gives_the_stated_figures(section, tmp_path):
    table, npv = stated(section)
    result = raymine.evaluate(write_section(section, tmp_path), tmp_path / "plan")
    assert result.feasible
    assert result.npv.mean == pytest.approx(npv)
    for name, figures in table.items():
        assert result.profiles[name][:, 0] == pytest.approx(figures, abs=1e-9), name


@each_case
def test_the_oracle_gives_the_stated_figures(section, tmp_path):
    table, npv = stated(section)
    result = oracle.value(write_section(section, tmp_path), tmp_path / "plan")
    assert result.feasible
    assert result.objective == pytest.approx(npv)
    for name, figures in table.items():
        assert result.flows[name].mean(axis=1) == pytest.approx(figures, abs=1e-9), name


def test_the_first_example_of_the_reference_loads(tmp_path):
    text = re.search(r"```yaml\n(.*?)```", (DOCS / "problem-file.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    blocks = {axis: [0, 10] for axis in "xyz"} | {"density": [2.6, 2.7]} | {f"au_{n}": [0.1, n] for n in range(1, 21)}
    assert raymine.load(write_case(tmp_path, text, hill=blocks)).periods == 10


def test_the_reference_names_every_key():
    page = "".join((DOCS / name).read_text(encoding="utf-8") for name in ("problem-file.md", "money.md", "risk.md"))
    sections = [kind for kind in vars(schema).values() if isinstance(kind, type) and issubclass(kind, schema.Section)]
    keys = {key for section in sections for key in section.model_fields}
    assert {"format", "sink_rate", "carries"} <= keys
    assert [key for key in keys if not re.search(rf"`{key}`|\b{key}:", page)] == []
