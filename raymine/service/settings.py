"""What the operator decides."""

import math
from dataclasses import dataclass, fields
from pathlib import Path

from raymine.errors import InputError

ADDRESS = "127.0.0.1:50051"
CHUNK_BYTES = 1 << 20
FREE_BYTES = 16 * 10**6  # of the disk; with less, no upload or job is accepted and no job starts


@dataclass(frozen=True, kw_only=True)
class Limits:
    running: int = 1
    queued: int = 1000
    upload_gb: float = 16.0
    job_seconds: float = 86_400.0
    job_gb: float = math.inf
    streams: int = 1000

    def __post_init__(self) -> None:
        for field in fields(self):
            if not (value := getattr(self, field.name)) > 0:
                raise InputError(f"`--max-{field.name.replace('_', '-')}` is {value:g}. Give a number above 0.")


@dataclass(frozen=True, kw_only=True)
class Security:
    """One side's files. `ca` signs the other side's certificate."""

    token_file: Path | None = None
    cert: Path | None = None
    key: Path | None = None
    ca: Path | None = None
    insecure: bool = False

    def __post_init__(self) -> None:
        if (self.cert is None) != (self.key is None):
            raise InputError("Only one of `--tls-cert` and `--tls-key` is given. Give both.")


@dataclass(frozen=True, kw_only=True)
class Settings:
    listen: str
    state: Path
    limits: Limits
    security: Security
    address: str | None
    tracking: bool
    tracking_uri: str | None
    metrics: str | None

    def inputs(self, job_id: str) -> Path:
        return self.state / "inputs" / job_id

    def outputs(self, job_id: str) -> Path:
        return self.state / "outputs" / job_id
