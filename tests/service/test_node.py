"""The manual's client in another language."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.marks import slow
from tests.search.small import periods_in
from tests.service.servers import tiny_case

FOLDER = Path(__file__).parents[2] / "protos" / "node"

pytestmark = [
    slow,
    pytest.mark.skipif(
        not (shutil.which("node") and (FOLDER / "node_modules").is_dir()),
        reason="Node or the client's packages are absent (run `make node-client`)",
    ),
]


def test_a_node_client_uploads_submits_watches_and_downloads(server, tmp_path):
    path = tiny_case(tmp_path)
    line = ["node", FOLDER / "client.js", server.address, "0.1", tmp_path / "run", path, tmp_path / "blocks.csv"]
    done = subprocess.run(line, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["objective"] == 35
    assert list(dict.fromkeys(row.split()[0] for row in done.stderr.splitlines())) == ["QUEUED", "RUNNING", "SUCCEEDED"]
    assert periods_in(tmp_path / "run") == [1, 0, 1]
    outputs = server.client.get(json.loads(done.stdout)["jobId"]).outputs
    assert [(tmp_path / "run" / each.path).stat().st_size for each in outputs] == [each.size_bytes for each in outputs]

    tiny_case(tmp_path, parameters={"prise": 1})
    done = subprocess.run(line, capture_output=True, text=True, timeout=300)
    assert (done.returncode, "Did you mean `prise`?" in done.stderr) == (1, True)
