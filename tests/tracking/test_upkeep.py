"""Looking after a store: its schema, its page and its size."""

import re
import shlex
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import urllib.request
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from raymine import tracking
from raymine.tracking.stores import find_store
from tests.cli.test_process import RAYMINE
from tests.manual.pages import blocks_of
from tests.marks import slow
from tests.mlflow_store import client, runs_of

# MLflow's own migrations make a store as it was one revision ago, with an experiment in it.
OLD_STORE = """
import sys
from alembic import command
from mlflow.store.db import utils
from mlflow.store.tracking.dbmodels.initial_models import Base
engine = utils.create_sqlalchemy_engine(sys.argv[1])
Base.metadata.create_all(engine)
config = utils._get_alembic_config(sys.argv[1])
before = utils.ScriptDirectory.from_config(config).get_revision("head").down_revision
command.upgrade(config, before if isinstance(before, str) else before[0])
"""


def ask(file, question):
    with closing(sqlite3.connect(file)) as database, database:
        return database.execute(question).fetchall()


@pytest.fixture
def own_store(tmp_path, monkeypatch):
    if sys.platform != "linux":
        pytest.skip("the data folder is moved by XDG_DATA_HOME")
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    monkeypatch.delenv("RAYMINE_NO_TRACKING")
    (tmp_path / "raymine").mkdir()
    return find_store(None)


@pytest.fixture
def filled(store):
    with tracking.open_run("upkeep", "first", {}, uri=store):
        pass
    return find_store(store).file


@slow
def test_the_own_store_is_backed_up_and_migrated(own_store, caplog):
    subprocess.run([sys.executable, "-c", OLD_STORE, own_store.uri], check=True)
    ask(own_store.file, "INSERT INTO experiments (experiment_id, name, lifecycle_stage) VALUES (7, 'kept', 'active')")
    ((revision,),) = ask(own_store.file, "SELECT version_num FROM alembic_version")
    with tracking.open_run("after", "migrates", {}) as run:
        run.log({"best": 3})
    backup = own_store.file.with_name(f"mlflow.db.{revision}.backup")
    (message,) = [record.getMessage() for record in caplog.records if record.name == "raymine"]
    assert str(backup) in message
    assert ask(backup, "SELECT version_num, name FROM alembic_version, experiments") == [(revision, "kept")]
    assert ask(own_store.file, "SELECT version_num FROM alembic_version") != [(revision,)]
    assert client(own_store.uri).get_experiment("7").name == "kept"
    assert [each.data.metrics for each in runs_of(own_store.uri, "after")] == [{"best": 3}]
    assert not list(backup.parent.glob("*.draft"))


@slow
def test_a_store_of_a_later_mlflow_is_left_as_it_is(filled, own_store, caplog):
    shutil.copy(filled, own_store.file)
    ask(own_store.file, "UPDATE alembic_version SET version_num = 'ffffffffffff'")
    before = own_store.file.read_bytes()
    with tracking.open_run("later", "refused", {}) as run:
        pass
    assert (run.id, "Install the MLflow that wrote it" in caplog.text) == (None, True)
    assert own_store.file.read_bytes() == before
    assert {file.name for file in own_store.file.parent.iterdir()} <= {"mlflow.db", "mlflow.db.lock"}


@slow
def test_the_manuals_command_frees_a_deleted_runs_files(store, tmp_path, request):
    (tmp_path / "plan.csv").write_text("period\n1\n")
    for name in ("kept", "deleted"):
        with tracking.open_run(request.node.name, name, {}, uri=store) as run:
            run.attach(tmp_path, ["plan.csv"])
    client(store).delete_run(run.id)
    (line,) = [block.text for block in blocks_of("reference/tracking", "text") if "mlflow gc" in block.text]
    files = find_store(store).artifacts
    assert len(list(files.glob("*/artifacts/plan.csv"))) == 2
    subprocess.run([sys.executable, "-m", *shlex.split(line.replace("URI", store))], cwd=tmp_path, check=True)
    (kept,) = runs_of(store, request.node.name)
    assert [file.parts[-3] for file in files.glob("*/artifacts/plan.csv")] == [kept.info.run_id]


@slow
def test_the_printed_command_opens_the_page_until_it_is_stopped(store, tmp_path, monkeypatch, request):
    with tracking.open_run(request.node.name, "shown", {}, uri=store) as run:
        pass
    monkeypatch.setenv("BROWSER", "echo opened %s")
    words = shlex.split(run.page)
    with subprocess.Popen([*RAYMINE, *words[words.index("ui") :]], cwd=tmp_path, stdout=subprocess.PIPE) as child:
        try:
            opened = next(line for line in child.stdout if line.startswith(b"opened")).decode()
            address = re.fullmatch(r"opened (http://127\.0\.0\.1:\d+)\n", opened)[1]
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            assert b"<title>MLflow" in direct.open(address).read()
            assert b"shown" in direct.open(f"{address}/api/2.0/mlflow/runs/get?run_id={run.id}").read()
            servers = psutil.Process(child.pid).children(recursive=True)
        finally:
            child.send_signal(signal.SIGTERM)
    assert child.returncode == 0
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in psutil.wait_procs(servers, timeout=3)[1])
    assert not list(Path(tmp_path).iterdir())


def test_the_page_needs_a_store_and_a_free_port(command, tmp_path):
    status, _, err = command("ui --tracking-uri sqlite:///none.db")
    assert (status, "no MLflow store" in err, list(tmp_path.iterdir())) == (2, True, [])
    (tmp_path / "runs.db").touch()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for port in (taken.getsockname()[1], 70000):
            status, _, err = command(f"ui --tracking-uri sqlite:///runs.db --port {port}")
            assert (status, f"`--port` is {port}" in err) == (2, True)


def test_a_servers_page_is_only_named(command):
    status, out, _ = command("ui --tracking-uri http://ann:secret@127.0.0.1:5000 --no-browser")
    assert (status, out) == (0, "The runs are at http://ann:***@127.0.0.1:5000\n")
