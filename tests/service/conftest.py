import os

import pytest

from tests.cli.conftest import command  # noqa: F401
from tests.service.servers import Server

for name in ("RAYMINE_TOKEN", "RAYMINE_SERVER"):
    os.environ.pop(name, None)
collect_ignore_glob = [] if os.name == "posix" else ["*.py"]


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """Tests that share it leave no job running."""
    with Server(tmp_path_factory.mktemp("server"), "--metrics", "127.0.0.1:0", "--no-tracking") as shared:
        yield shared


@pytest.fixture
def client(server):
    return server.client
