"""TLS 1.2 or later with Python's ciphers, all of which have forward secrecy, as BCP 195 asks."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from consult_node.config.console import ConsoleTls
from consult_node.config.model import ListenerTls
from consult_node.config.peers import DestinationTls
from pipeline.findings import UsageError


def server_context(settings: ListenerTls | ConsoleTls) -> ssl.SSLContext:
    """Return the TLS context of the listener or the console. Raises `UsageError` if a PEM file cannot be used."""
    context = _context(ssl.PROTOCOL_TLS_SERVER)
    _load_identity(context, settings.certificate, settings.key)
    if isinstance(settings, ListenerTls) and settings.client_authority:
        context.verify_mode = ssl.CERT_REQUIRED
        _load_authority(context, settings.client_authority)
    return context


def client_context(settings: DestinationTls) -> ssl.SSLContext:
    """Return the TLS context for calling a peer. Raises `UsageError` if a PEM file cannot be used."""
    context = _context(ssl.PROTOCOL_TLS_CLIENT)
    if settings.authority:
        _load_authority(context, settings.authority)
    else:
        context.load_default_certs()
    if settings.certificate and settings.key:
        _load_identity(context, settings.certificate, settings.key)
    return context


def _context(protocol: int) -> ssl.SSLContext:
    context = ssl.SSLContext(protocol)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    return context


def _load_identity(context: ssl.SSLContext, certificate: Path, key: Path) -> None:
    with _explained(f"{certificate} and {key} are not a PEM certificate and its key without a passphrase"):
        context.load_cert_chain(certificate, key, password="")  # or OpenSSL would wait for one at a prompt


def _load_authority(context: ssl.SSLContext, authority: Path) -> None:
    with _explained(f"{authority} is not a readable PEM file of certificates"):
        context.load_verify_locations(authority)


@contextmanager
def _explained(sentence: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UsageError(f"{sentence}: {error.strerror}.") from None
