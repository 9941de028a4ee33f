"""How a benchmark saves its tables in benchmarks/results. A stand-in does so here, in a copy of the package."""

import re
import shutil
import subprocess
import sys

import pytest

from benchmarks.__main__ import ALL
from benchmarks.common import BLOCK, RESULTS
from tests.manual.pages import TOP

SCRIPT = """
import sys
from benchmarks.common import heading, row, run_parts

def table(value="1"):
    heading("Name", "Value")
    row("new", value)
    print("A remark.")

if __name__ == "__main__":
    {main}
"""
PAGE = "The method.\n\n" + "".join(
    f"<!-- python -m benchmarks.trial{part} -->\n\nold{part}\n\n<!-- end -->\n\nA caveat.\n\n"
    for part in ("", " a", " b")
)
TABLE = "| Name | Value |\n|---|---|\n| new | 1 |\n"


@pytest.fixture
def run(tmp_path):
    """Runs Python beside a benchmark with that main line, and returns the process and the benchmark's page."""
    page = tmp_path / "benchmarks" / "results" / "trial.md"
    page.parent.mkdir(parents=True)
    page.write_text(PAGE)
    for name in ("__init__.py", "common.py"):
        shutil.copy(TOP / "benchmarks" / name, tmp_path / "benchmarks")

    def run(main, *arguments):
        (tmp_path / "benchmarks" / "trial.py").write_text(SCRIPT.format(main=main))
        done = subprocess.run([sys.executable, *arguments], cwd=tmp_path, capture_output=True, text=True, timeout=60)
        assert TABLE in done.stdout, done.stderr
        return done, page.read_text()

    return run


def test_a_run_replaces_its_block_and_keeps_the_rest(run):
    done, page = run("table(); sys.exit(1)", "-m", "benchmarks.trial")  # as the gauntlet ends when it misses its aim
    saved = BLOCK.search(page)[2]
    assert saved.startswith("\nMeasured on raymine ") and saved.endswith(f"\n\n{TABLE}\nA remark.\n\n")
    assert page.replace(saved, "\nold\n\n") == PAGE
    assert done.returncode == 1
    assert run("table()", "-m", "benchmarks.trial")[1] == page


def test_a_part_is_saved_even_if_a_later_one_fails(run):
    page = run("run_parts({'a': table, 'b': lambda: table() or 1 / 0})", "-m", "benchmarks.trial")[1]
    assert [TABLE in block[2] for block in BLOCK.finditer(page)] == [False, True, False]


@pytest.mark.parametrize(
    ("main", "arguments"), [("table()", ["9"]), ("run_parts({'a': table})", ["a=1"])], ids=["whole", "part"]
)
def test_a_run_with_other_arguments_only_prints_and_says_so(run, main, arguments):
    done, page = run(main, "-m", "benchmarks.trial", *arguments)
    assert page == PAGE
    assert done.stderr.count("Not saved") == 1


def test_an_interrupted_run_saves_nothing(run):
    assert run("table(); raise KeyboardInterrupt", "-m", "benchmarks.trial")[1] == PAGE


def test_code_that_imports_a_benchmark_saves_nothing(run):
    done, page = run("pass", "-c", "from benchmarks.trial import table; table()")
    assert (page, done.stderr) == (PAGE, "")


@pytest.mark.parametrize("line", ALL)
def test_every_benchmark_has_a_block_for_itself_or_for_each_part(line):
    name = line.split()[0]
    blocks = [block[1] for block in BLOCK.finditer((RESULTS / f"{name}.md").read_text(encoding="utf-8"))]
    script = TOP / "benchmarks" / f"{name}.py"
    if script.exists() and "run_parts(" in (source := script.read_text(encoding="utf-8")):
        parts = re.findall(
            r'"([\w-]+)":', re.search(r"(?:PARTS = |CASES = |run_parts\()\{(.*?)\}", source, re.DOTALL)[1]
        )
        assert sorted(blocks) == sorted(f"{name} {part}" for part in parts)
    else:
        assert blocks.count(line) == 1
