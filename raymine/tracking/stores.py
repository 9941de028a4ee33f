"""MLflow stores: which one a run goes to, and how a user gets to see it there."""

import os
import re
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from platformdirs import user_data_path

from raymine.platforms import spell_command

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
        return self.uri.startswith(("http://", "https://"))

    @property
    def is_own(self) -> bool:
        """Whether it is the store in the user's data folder, which raymine keeps up to date."""
        return self.file == _locate_own_store()

    def check_uri(self) -> None:
        """Raise `ValueError` unless raymine can log to this kind of store."""
        kinds = "give a server as http://HOST:PORT, or a store as sqlite:///FILE"
        if self.uri.lower().startswith("databricks"):  # it wants experiments named by paths in a workspace
            raise ValueError(f"Databricks is not supported, so {kinds}")
        if "://" not in self.uri or self.uri.startswith("file:"):
            raise ValueError(kinds)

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
        program = ["raymine"] if shutil.which("raymine") else [sys.executable, "-m", "raymine"]
        is_default = self.is_own and self == find_store(None)
        return spell_command([*program, "ui", *([] if is_default else ["--tracking-uri", str(self)])])


def find_store(uri: str | None) -> Store:
    """The store at `uri`, or else at `$MLFLOW_TRACKING_URI`, or else the one in the user's data folder."""
    uri = uri or os.environ.get("MLFLOW_TRACKING_URI") or f"{_SQLITE}{_locate_own_store()}"
    return Store(f"{_SQLITE}{Path(uri.removeprefix(_SQLITE)).absolute()}" if uri.startswith(_SQLITE) else uri)


def _locate_own_store() -> Path:
    return user_data_path("raymine") / "mlflow.db"


def is_wanted(enabled: bool, uri: str | None) -> bool:
    """Whether to track a run. `$RAYMINE_NO_TRACKING` turns that off, unless a `uri` is given."""
    return enabled and bool(uri or os.environ.get("RAYMINE_NO_TRACKING", "") in ("", "0"))


def without_passwords(text: str) -> str:
    return re.sub(r"(://[^/:\s]*):[^/\s]*@", r"\1:***@", text)
