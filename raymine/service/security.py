"""Addresses, tokens and certificates, for the server and the client."""

import os
import re
import ssl
from ipaddress import ip_address
from pathlib import Path

import grpc

from raymine.errors import InputError, Place
from raymine.service.settings import Security

TOKEN_VARIABLE = "RAYMINE_TOKEN"


def split_address(address: str, option: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+)):(\d{1,5})", address, re.ASCII)
    if not match or int(match[3]) > 65535:
        raise InputError(f"`{option}` is `{address}`. Give HOST:PORT, such as 127.0.0.1:50051.")
    host = match[1] or match[2]
    return "127.0.0.1" if host.lower() == "localhost" else host, int(match[3])


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return False


def read_tokens(file: Path | None) -> list[str]:
    """Those of the file, or else of the environment."""
    text = _read(file).decode("utf-8-sig", "replace") if file else os.environ.get(TOKEN_VARIABLE)
    return [] if text is None else split_tokens(text, str(file or f"${TOKEN_VARIABLE}"))


def split_tokens(text: str, source: str) -> list[str]:
    """One is on each line. gRPC takes nothing but printable ASCII for them. No message shows any."""
    tokens = [line.strip() for line in text.splitlines() if line.strip()]
    if not tokens or not all(re.fullmatch(r"[!-~]{1,4096}", token) for token in tokens):
        raise Place(source).error(
            "it must hold a token of printable ASCII without spaces. `openssl rand -hex 32` makes one."
        )
    return tokens


def server_credentials(host: str, security: Security, has_tokens: bool) -> grpc.ServerCredentials | None:
    if security.ca and not security.cert:
        raise InputError("`--tls-client-ca` needs TLS. Add `--tls-cert` and `--tls-key`.")
    if not (is_loopback(host) or security.insecure or (security.cert and (has_tokens or security.ca))):
        raise InputError(
            f"`--listen` names {host}, which other machines may reach. Add TLS (`--tls-cert` and `--tls-key`) with "
            f"a token (`--token-file` or ${TOKEN_VARIABLE}) or client certificates (`--tls-client-ca`). "
            "If something else guards the port, add `--insecure`."
        )
    ca, key, cert = _certificates(security)
    return grpc.ssl_server_credentials([(key, cert)], ca, require_client_auth=bool(ca)) if key and cert else None


def client_credentials(host: str, security: Security) -> grpc.ChannelCredentials | None:
    """Nothing leaves the machine in the clear unless the user says so."""
    if security.ca or security.cert or not (is_loopback(host) or security.insecure):
        return grpc.ssl_channel_credentials(*_certificates(security))
    return None


def _certificates(security: Security) -> list[bytes | None]:
    """The authority, the key and the certificate. They are tried here, since gRPC would not say what is wrong."""
    contents = [_read(path) if path else None for path in (security.ca, security.key, security.cert)]
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        if security.ca:
            context.load_verify_locations(security.ca)
    except ssl.SSLError:
        raise Place(str(security.ca)).error("it holds no certificate. Give a PEM file.") from None
    try:
        if security.cert:
            context.load_cert_chain(security.cert, security.key, password="")
    except ssl.SSLError:
        raise Place(str(security.cert)).error(
            f"this and {security.key} are not a certificate and its key. Give PEM files without a password."
        ) from None
    return contents


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise Place(str(path)).error(f"it cannot be read ({error.strerror}). Check the path.") from None
