"""In CI a skip is a failure, unless the machine lacks the public data or cannot make namespaces."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.marks import NO_DATA

TOP = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("in_ci", "reason", "status", "words"),
    [
        ("1", "no browser", 1, "a skip is a failure"),
        ("1", NO_DATA, 0, "NOT TESTED"),
        ("", "no browser", 0, "1 skipped"),
    ],
)
def test_only_an_excused_skip_passes_in_ci(in_ci, reason, status, words, tmp_path):
    (tmp_path / "test_one.py").write_text(f"import pytest\n\ndef test_one():\n    pytest.skip({reason!r})\n")
    line = [sys.executable, "-m", "pytest", "-p", "tests.conftest", "test_one.py"]
    setting = os.environ | {"RAYMINE_CI": in_ci, "PYTHONPATH": str(TOP), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    done = subprocess.run(line, cwd=tmp_path, env=setting, capture_output=True, text=True)
    assert (done.returncode, words in done.stdout) == (status, True)
