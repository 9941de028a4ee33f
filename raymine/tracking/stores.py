"""MLflow stores: which one a run goes to, and how a user gets to see it there."""

import os
import re
import shlex
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from platformdirs import user_data_path

NO_TELEMETRY = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
_SQLITE = "sqlite:///"


@dataclass(frozen=True)
class Store:
    """An MLflow server or database, by its tracking URI. As text, it hides any password."""

    uri: str

    @property
    def file(self) -> Path | None:
        """The path of a SQLite store, and otherwise None. `%20` and the like are decoded, as SQLAlchemy does."""
        path = unquote(self.uri.removeprefix(_SQLITE).partition("?")[0])
        return Path(path) if self.uri.startswith(_SQLITE) else None

    @property
    def is_server(self) -> bool:
        return self.uri.startswith(("http://", "https://", "databricks"))

    @property
    def artifacts(self) -> Path | None:
        """The folder for runs' files, or None for a server, which has its own. MLflow would use the current one."""
        return None if self.is_server else (self.file.parent if self.file else user_data_path("raymine")) / "artifacts"

    def __str__(self) -> str:
        return without_passwords(self.uri)

    def page(self, experiment_id: str, run_id: str) -> str:
        """A run's address on a server, or else the command that opens MLflow's page on the store."""
        if self.is_server:
            return f"{str(self).rstrip('/')}/#/experiments/{experiment_id}/runs/{run_id}"
        settings = {**NO_TELEMETRY, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}  # its job runners take 2 GB
        program = ["mlflow"] if shutil.which("mlflow") else [sys.executable, "-m", "mlflow"]
        command = shlex.join([*program, "ui", "--workers", "1", "--backend-store-uri", str(self)])
        return " ".join([*(f"{name}={value}" for name, value in settings.items()), command])


def find_store(uri: str | None) -> Store:
    """The store at `uri`, or else at `$MLFLOW_TRACKING_URI`, or else the one in the user's data folder."""
    uri = uri or os.environ.get("MLFLOW_TRACKING_URI") or f"{_SQLITE}{user_data_path('raymine') / 'mlflow.db'}"
    return Store(f"{_SQLITE}{Path(uri.removeprefix(_SQLITE)).absolute()}" if uri.startswith(_SQLITE) else uri)


def is_wanted(enabled: bool, uri: str | None) -> bool:
    """Whether to track a run. `$RAYMINE_NO_TRACKING` turns that off, unless a `uri` is given."""
    return enabled and bool(uri or os.environ.get("RAYMINE_NO_TRACKING", "") in ("", "0"))


def without_passwords(text: str) -> str:
    return re.sub(r"(://[^/:\s]*):[^/\s]*@", r"\1:***@", text)
