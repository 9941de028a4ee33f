import json

import pytest

from tests.browser import browser  # noqa: F401
from tests.cli.conftest import command as command
from tests.search.small import bench, mine, small_case


@pytest.fixture
def gamble(tmp_path):
    """The fleet moves one of two blocks. The first has 0 or 80 of metal, or when held out 10 or 60; the second has 30.

    Each unit short of 30 costs 2. So the first is worth 40 on average, but 10 on the realisations and 15 held out.
    """

    def write(holdout=2, penalty=2, **keys):
        grades = [[0, 3], [8, 3], [1, 3], [6, 3]][: 2 + holdout]
        pit = mine(holdout=holdout, targets={"fleet": {"of": "tonnes", "max": 10}})
        target = {"of": "metal", "min": 30} | ({"penalty": penalty} if penalty else {})
        nodes = {"mill": {"cash": "price * metal", "targets": {"output": target}}}
        return small_case(tmp_path, bench(*grades), nodes, pit, **{"parameters": {"price": 1}, **keys})

    return write


@pytest.fixture
def study(command, tmp_path):
    """Runs a study, and gives its study.json and what it printed."""

    def run(kind, path, options="--workers 1"):
        status, out, err = command(f"study {kind} {path} --out study --rounds 1 {options}")
        assert status == 0, err
        return json.loads((tmp_path / "study" / "study.json").read_text()), out

    return run
