"""What only a real process shows: signals, a terminal, and what is imported."""

import json
import os
import signal
import subprocess
import sys

import pytest

import raymine
from tests.marks import slow
from tests.search.test_options import complex_case

pty = pytest.importorskip("pty", reason="signals and terminals are tested on POSIX systems")

RAYMINE = [sys.executable, "-m", "raymine"]


def allow_interrupts():
    """A shell starts background jobs with SIGINT ignored, and children inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda number: number.name)
@slow
def test_an_interrupted_search_writes_its_best_plan(number, tmp_path):
    path, run = complex_case(tmp_path), tmp_path / "run"
    line = [*RAYMINE, "solve", path, "--out", run, "--time", "3600"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(line, preexec_fn=allow_interrupts, **pipes) as child:
        try:
            assert any("searching" in logged for logged in child.stderr)
            child.send_signal(number)
            out, err = child.communicate(timeout=300)
        finally:
            child.kill()
    summary = json.loads((run / "summary.json").read_text())
    assert (child.returncode, summary["interrupted"], summary["feasible"]) == (130, True, True)
    assert "Objective" in out
    assert "best plan so far" in err
    assert "Traceback" not in err
    assert raymine.evaluate(path, run).objective == pytest.approx(summary["objective"])
    assert summary["objective"] > 0


@slow
def test_a_terminal_shows_the_phase_the_best_value_and_the_gap(tmp_path):
    line = [*RAYMINE, "solve", complex_case(tmp_path), "--out", tmp_path / "run", "--time", "3600"]
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "100", "PYTHONUTF8": "1"}
    screen, terminal = pty.openpty()
    ends = {"stdin": subprocess.DEVNULL, "stdout": terminal, "stderr": terminal}
    with subprocess.Popen(line, env=environment, preexec_fn=allow_interrupts, **ends) as child:
        os.close(terminal)
        shown, stopped = b"", False
        try:
            while b"best plan so far" not in shown and (more := os.read(screen, 4096)):
                shown += more
                if not stopped and b"gap" in shown.partition(b"searching")[2]:
                    child.send_signal(signal.SIGINT)
                    stopped = True
            assert child.wait(timeout=300) == 130
        finally:
            child.kill()
            os.close(screen)
    assert all(text in shown.decode() for text in ("━", "searching", "best ", "Objective"))
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l")  # the cursor is shown again


def test_bad_input_gives_one_line_and_no_traceback(tmp_path):
    path = complex_case(tmp_path)
    path.write_text(path.read_text().replace("12 * metal", "12 * metl"))
    done = subprocess.run([*RAYMINE, "check", path], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.endswith("mill.cash uses `metl`, which is not defined. Did you mean `metal`?\n")
    assert done.stderr.count("\n") == 1


def test_a_name_that_the_output_cannot_encode_is_escaped(tmp_path):
    line, environment = [*RAYMINE, "example", "gold", "рудник"], {**os.environ, "PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(line, cwd=tmp_path, env=environment, capture_output=True, check=True)
    assert "рудник".encode("ascii", "backslashreplace") in done.stdout


def test_help_does_not_load_the_engine():
    line = [sys.executable, "-X", "importtime", "-m", "raymine", "--help"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    assert "solve" in done.stdout
    assert "typer" in done.stderr
    assert "numba" not in done.stderr
