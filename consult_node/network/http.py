"""The HTTP side of DICOMweb: a client with a peer's TLS and credentials, and its failures in plain words."""

import base64
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from typing import Any

import requests
from dicomweb_client import DICOMwebClient
from requests.adapters import HTTPAdapter

from consult_node.config.peers import DestinationTls, Peer
from consult_node.network import tls
from consult_node.network.scu import CONNECT_SECONDS, Unreachable
from pipeline.findings import UsageError

_ADVICE: dict[int, str] = {
    HTTPStatus.UNAUTHORIZED: "check the token or password",
    HTTPStatus.FORBIDDEN: "check what the account may do",
    HTTPStatus.NOT_FOUND: "check the url",
}


class Session(requests.Session):
    """A session that talks to the configured address alone, and keeps the last response, which the client hides."""

    def __init__(self, peer: Peer) -> None:
        """Raises `UsageError` if a secret or a PEM file cannot be read."""
        super().__init__()
        self.last_response = requests.Response()
        self.trust_env = False  # a proxy variable or a .netrc must not decide where images go, or as whom
        self.headers["Accept"] = "application/dicom+json"
        if peer.token:
            if not (token := peer.token.reveal()).isascii():
                raise UsageError("the token has characters that are not ASCII")
            self.headers["Authorization"] = f"Bearer {token}"
        elif peer.password:  # in UTF-8, as RFC 7617 has it; requests would use Latin-1
            pair = f"{peer.user}:{peer.password.reveal()}".encode()
            self.headers["Authorization"] = f"Basic {base64.b64encode(pair).decode()}"
        if (peer.url or "").startswith("https:"):
            self.mount("https://", _TlsAdapter(peer.tls or DestinationTls()))

    def send(self, request: requests.PreparedRequest, **options: Any) -> requests.Response:
        """Send a request and return its response. Raises `requests.HTTPError` for a redirection."""
        request.headers.pop("Host", None)  # dicomweb-client sets one without the port
        request.url = (request.url or "").replace("%2A", "*")  # for services that do not decode a query
        self.last_response = super().send(request, **options | {"allow_redirects": False})
        if self.last_response.is_redirect:  # following it would turn a POST into a GET, which then succeeds
            raise requests.HTTPError(response=self.last_response)
        return self.last_response


class _TlsAdapter(HTTPAdapter):
    def __init__(self, settings: DestinationTls) -> None:
        self._options: dict[str, Any] = {
            "ssl_context": tls.client_context(settings),
            "server_hostname": settings.server_name,
        }
        super().__init__()

    def init_poolmanager(self, *arguments: Any, **options: Any) -> None:
        super().init_poolmanager(*arguments, **options | self._options)

    def cert_verify(self, *_: Any, **__: Any) -> None:
        """Leave verification to the context. requests would add its own authorities to the configured ones."""


@contextmanager
def open_client(peer: Peer) -> Iterator[tuple[DICOMwebClient, Session]]:
    """Yield a client for the peer's URL, and its session. Raises `Unreachable` if a secret cannot be read."""
    assert peer.url
    try:
        session = Session(peer)
    except UsageError as error:
        raise Unreachable(str(error).rstrip(".")) from None
    with session:
        timeout = (min(CONNECT_SECONDS, peer.timeout_seconds), peer.timeout_seconds)
        client = DICOMwebClient(peer.url, session, permissive_uid=True, timeout=timeout)
        client.set_http_retry_params(retriable_error_codes=(), max_attempts=1)  # the ledger schedules the retries
        yield client, session


def describe(error: requests.RequestException) -> str:
    """Return what went wrong. The error's own message and a reply's body are left out, as they may name a patient."""
    if error.response is not None:
        return describe_status(error.response.status_code)
    if isinstance(error, requests.ReadTimeout | requests.exceptions.ChunkedEncodingError):
        return "it hung up or stopped answering"
    cause: BaseException = error
    while deeper := cause.__cause__ or cause.__context__:
        cause = deeper
    if isinstance(cause, ssl.SSLCertVerificationError):
        return f"no connection ({cause.verify_message})"
    return f"no connection ({getattr(cause, 'strerror', None) or type(cause).__name__})"


def describe_status(status: int) -> str:
    """Return an HTTP status in words, with what to check."""
    advice = "it redirects, so give the url that it leads to" if 300 <= status < 400 else _ADVICE.get(status)
    return f"it answered with HTTP status {status}" + (f": {advice}" if advice else "")
