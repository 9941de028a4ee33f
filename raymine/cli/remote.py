"""The options that every command for a server shares."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from raymine.cli.serving import TlsKey, TokenFile, quieten_grpc
from raymine.service.settings import ADDRESS

if TYPE_CHECKING:
    from raymine.service.client import Client


def _connect(
    server: Annotated[str, typer.Option(metavar="HOST:PORT", envvar="RAYMINE_SERVER")] = ADDRESS,
    token_file: TokenFile = None,
    tls_ca: Annotated[Path | None, typer.Option(metavar="FILE", help="What signed the server's certificate.")] = None,
    tls_cert: Annotated[Path | None, typer.Option(metavar="FILE", help="Your certificate, if it wants one.")] = None,
    tls_key: TlsKey = None,
    insecure: Annotated[bool, typer.Option("--insecure", help="No TLS, even to another machine.")] = False,
) -> "Client":
    quieten_grpc()
    from raymine.service.client import Client

    return Client(server, token_file=token_file, tls_ca=tls_ca, tls_cert=tls_cert, tls_key=tls_key, insecure=insecure)


def with_client(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `_connect` in place of its first parameter, the client."""
    shared, (_, *own) = inspect.signature(_connect).parameters, inspect.signature(command).parameters.values()

    @wraps(command, assigned=("__name__", "__doc__"))
    def connected(**options: Any) -> None:
        with _connect(**{name: options.pop(name) for name in shared}) as client:
            command(client, **options)

    del connected.__wrapped__
    connected.__signature__ = inspect.Signature([*own, *shared.values()])  # type: ignore[attr-defined]
    connected.__annotations__ = {each.name: each.annotation for each in (*own, *shared.values())}
    return connected
