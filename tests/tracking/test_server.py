"""Tracking on a real `mlflow server`, which stalls and dies."""

import os
import signal
import socket
import subprocess
import sys
import urllib.request
from contextlib import suppress

import pytest

import raymine
from raymine import run as jobs
from raymine import tracking
from raymine.model.progress import Monitor
from tests.marks import slow
from tests.mlflow_store import client, eventually, runs_of

pytestmark = [slow, pytest.mark.skipif(os.name != "posix", reason="the server is stopped by signals")]


@pytest.fixture
def server(tmp_path, store):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    line = [sys.executable, "-m", "mlflow", "server", "--workers", "1", "--host", "127.0.0.1", "--port", str(port)]
    line += ["--backend-store-uri", store, "--artifacts-destination", str(tmp_path / "served")]
    environment = {**os.environ, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    uri = f"http://127.0.0.1:{port}"

    def answers():
        assert process.poll() is None
        with suppress(OSError), urllib.request.urlopen(f"{uri}/health", timeout=5):
            return True

    with subprocess.Popen(line, env=environment, cwd=tmp_path, start_new_session=True) as process:
        try:
            eventually(answers)
            yield uri, lambda number: os.killpg(process.pid, number)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def test_a_server_that_stalls_or_dies_costs_one_warning_and_no_plan(
    server, problem, store, command, caplog, monkeypatch, tmp_path, request
):
    uri, send = server

    def solve(name, number=None):
        def disturb(progress):
            if progress.phase == "searching" and number:
                eventually(lambda: monitor.mlflow_run)
                send(number)

        monitor = Monitor(disturb)
        caplog.clear()
        result = jobs.solve_job(monitor, problem, jobs.Job(rounds=1, islands=1, tracking_uri=uri, out=tmp_path / name))
        assert raymine.evaluate(problem, tmp_path / name).objective == pytest.approx(result.objective)
        return monitor, [record.getMessage() for record in caplog.records if record.name == "raymine"]

    def state(monitor):
        run = client(store).get_run(monitor.mlflow_run)
        return run.info.status, "npv.p50" in run.data.metrics

    monitor, warnings = solve("sound")
    assert (state(monitor), warnings) == (("FINISHED", True), [])
    assert monitor.mlflow_note.endswith(f"/runs/{monitor.mlflow_run}")
    fetched = tracking.fetch_run(monitor.mlflow_run, uri)
    assert (fetched / "schedule.csv").read_bytes() == (tmp_path / "sound" / "schedule.csv").read_bytes()

    with monkeypatch.context() as patch:
        patch.setattr("raymine.tracking.runs._WAIT_SECONDS", 0.5)
        monitor, (warning,) = solve("stalled", signal.SIGSTOP)
    assert "slow" in warning
    send(signal.SIGCONT)  # before the store is read, since the server may have been stopped with its lock
    eventually(lambda: state(monitor) == ("FINISHED", True))

    monitor, (warning,) = solve("lost", signal.SIGKILL)
    assert f"raymine track {tmp_path / 'lost'}" in warning
    status, _, err = command(f"track lost --tracking-uri {uri}")
    assert (status, "refused" in err) == (2, True)
    assert len(runs_of(store, request.node.name)) == 3
