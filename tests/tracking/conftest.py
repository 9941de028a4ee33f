import pytest

from tests.cli.conftest import command  # noqa: F401
from tests.search.small import bench, mine, small_case


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    return f"sqlite:///{tmp_path_factory.mktemp('a store') / 'runs.db'}"


@pytest.fixture
def problem(tmp_path, request):
    """A problem that is named after the test, and so has an experiment of its own."""
    targets = {"feed": {"of": "tonnes", "min": 25, "penalty": 0.1}, "Cu%": {"of": "metal", "max": 30, "penalty": 0.1}}
    nodes = {"mill": {"cash": "price * metal - tonnes - 0.001 * metal ** 2", "targets": targets}}
    keys = {"name": request.node.name, "periods": 2, "discount_rate": 0.1, "parameters": {"price": {1: 2, 2: 3}}}
    return small_case(tmp_path, bench([3, 0, 1], [1, 0, 4], [2, 1, 2]), nodes, mine(holdout=1), **keys)
