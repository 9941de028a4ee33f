import gc
import os
from pathlib import Path

import pytest

os.environ |= {"RAYMINE_NO_TRACKING": "1", "MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
os.environ["RAYMINE_CORES"] = "1"  # so a solve has one island unless its test asks for more
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # or idle threads would spin on the other test process's core
os.environ.pop("MLFLOW_TRACKING_URI", None)
gc.set_threshold(200_000)  # as the command does; compiling takes far longer without

SLOW = ["service", "cluster", "islands", "methods", "tracking", "simulation", "report"]


def pytest_collection_modifyitems(items):
    """The slow folders come first, so that parallel processes end together."""
    places = {name: place for place, name in enumerate(SLOW)}
    items.sort(key=lambda item: places.get(item.path.parent.name, len(SLOW)))


@pytest.fixture(scope="session")
def data():
    """The folder of public data, which is no part of the repository."""
    folder = Path(os.environ.get("RAYMINE_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")
    if not folder.is_dir():
        pytest.skip(f"the public data is absent: {folder} does not exist (set RAYMINE_DATA)")
    return folder
