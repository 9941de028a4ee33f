import gc
import os
from pathlib import Path

import pytest

from tests.marks import NO_DATA, NO_NAMESPACES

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


def fail_unexcused_skip(report):
    """In CI, a test may be skipped only for want of the public data or of namespaces."""
    if os.environ.get("RAYMINE_CI") and report.skipped and not hasattr(report, "wasxfail"):
        reason = report.longrepr[-1]
        if NO_DATA not in reason and NO_NAMESPACES not in reason:
            report.outcome, report.longrepr = "failed", f"In CI a skip is a failure. {reason}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return fail_unexcused_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return fail_unexcused_skip((yield))


def pytest_terminal_summary(terminalreporter):
    reasons = [str(report.longrepr) for report in terminalreporter.stats.get("skipped", ())]
    for cause in (NO_DATA, NO_NAMESPACES):
        if count := sum(cause in reason for reason in reasons):
            terminalreporter.write_line(f"NOT TESTED: {count} tests did not run, since {cause}.", yellow=True)


@pytest.fixture(scope="session")
def data():
    """The folder of public data, which is no part of the repository."""
    folder = Path(os.environ.get("RAYMINE_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")
    if not folder.is_dir():
        pytest.skip(f"{NO_DATA}: {folder} does not exist (set RAYMINE_DATA)")
    return folder
