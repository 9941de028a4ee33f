"""The command that runs the service."""

import math
import os
from pathlib import Path
from typing import Annotated

import typer

from raymine.cli.app import app
from raymine.cli.options import Address, NoTracking
from raymine.errors import InputError
from raymine.service.settings import ADDRESS, Limits, Security, Settings

TokenFile = Annotated[Path | None, typer.Option(metavar="FILE", help="The bearer token.  [default: $RAYMINE_TOKEN]")]
TlsKey = Annotated[Path | None, typer.Option(metavar="FILE", help="The key of --tls-cert.")]


def quieten_grpc() -> None:
    """Call it before gRPC is imported."""
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    os.environ["GRPC_ENABLE_FORK_SUPPORT"] = "0"


@app.command()
def serve(
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="Beyond loopback it needs TLS.")] = ADDRESS,
    state: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For jobs and files.  [default: one in your data folder]")
    ] = None,
    address: Address = None,
    tracking_uri: Annotated[
        str | None, typer.Option(metavar="URI", help="An MLflow server or store.  [default: one in the state folder]")
    ] = None,
    no_tracking: NoTracking = False,
    token_file: TokenFile = None,
    tls_cert: Annotated[Path | None, typer.Option(metavar="FILE", help="The server's certificate, as PEM.")] = None,
    tls_key: TlsKey = None,
    tls_client_ca: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Admit only clients whose certificate this has signed.")
    ] = None,
    insecure: Annotated[bool, typer.Option("--insecure", help="Allow any address without TLS or a token.")] = False,
    max_running: Annotated[int, typer.Option(metavar="N", help="Jobs side by side.")] = Limits.running,
    max_queued: Annotated[int, typer.Option(metavar="N", help="Jobs that wait.")] = Limits.queued,
    max_upload_gb: Annotated[float, typer.Option(metavar="GB", help="The size of a file.")] = Limits.upload_gb,
    max_job_seconds: Annotated[float, typer.Option(metavar="SECONDS", help="A job's time.")] = Limits.job_seconds,
    max_job_gb: Annotated[float | None, typer.Option(metavar="GB", help="A job's memory.  [default: any]")] = None,
    max_streams: Annotated[
        int, typer.Option(metavar="N", help="Open uploads, watches and downloads.")
    ] = Limits.streams,
    metrics: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Serve Prometheus metrics there.")] = None,
) -> None:
    """Run the gRPC service."""
    if os.name == "nt":
        raise InputError("The service does not run on Windows. Run it on Linux, and `raymine submit` jobs from here.")
    quieten_grpc()
    from platformdirs import user_data_path

    from raymine.service import server

    limits = Limits(
        running=max_running,
        queued=max_queued,
        upload_gb=max_upload_gb,
        job_seconds=max_job_seconds,
        job_gb=math.inf if max_job_gb is None else max_job_gb,
        streams=max_streams,
    )
    settings = Settings(
        listen=listen,
        state=state or user_data_path("raymine") / "service",
        limits=limits,
        security=Security(token_file=token_file, cert=tls_cert, key=tls_key, ca=tls_client_ca, insecure=insecure),
        address=address,
        tracking=not no_tracking,
        tracking_uri=tracking_uri,
        metrics=metrics,
    )
    server.serve(settings)
