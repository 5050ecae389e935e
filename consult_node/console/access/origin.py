"""Checks where a request comes from, and whether it was meant for this console."""

from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.exceptions import HTTPException
from starlette.requests import Request

from consult_node.config.console import ConsoleSettings, is_loopback


def check_host(request: Request, settings: ConsoleSettings) -> None:
    """Raise `HTTPException` 400 unless the Host header names this console.

    This stops DNS rebinding: a foreign site can point its own name at our address, and a browser would then let it read
    our pages.
    """
    name = _host_name(request.headers.get("host", ""))
    ours = (
        settings.host,
        *settings.host_names,
        urlsplit(settings.link("")).hostname or settings.host,
        request.scope["server"][0],
    )
    if not (is_loopback(name) or name in {known.lower().rstrip(".") for known in ours}):
        raise HTTPException(400, "The console is not known by this name. Its administrator sets console.host_names.")


def check_same_site(request: Request) -> None:
    """Raise `HTTPException` 403 if a browser says that another site caused the request.

    No page can forge these headers. Scripts send neither of them, and pass.
    """
    if site := request.headers.get("sec-fetch-site"):
        is_ours = site in ("same-origin", "none")
    else:
        origin = request.headers.get("origin")
        is_ours = origin is None or origin.partition("://")[2] == request.headers.get("host")
    if not is_ours:
        raise HTTPException(403, "The request came from another site.")


def visitor_address(request: Request, settings: ConsoleSettings) -> str:
    """Return the browser's IP address.

    Raises `HTTPException` 403 if the request came through an undeclared proxy to an unencrypted console, or if proxies
    are declared and it did not come through one over TLS.
    """
    peer = request.client.host if request.client else ""
    forwarded = ",".join(request.headers.getlist("x-forwarded-for"))
    if not settings.tls_proxies:
        if not settings.is_encrypted and (forwarded or "forwarded" in request.headers):
            raise HTTPException(403, "The request came through a proxy that is not in console.tls_proxies.")
        return peer
    if not any(ip_address(peer) in network for network in settings.tls_proxies):
        raise HTTPException(403, "The console answers only through the proxies in console.tls_proxies.")
    if request.headers.get("x-forwarded-proto") != "https":
        raise HTTPException(403, "The proxy must use TLS, and say so with the header X-Forwarded-Proto: https.")
    return forwarded.rpartition(",")[2].strip() or peer  # the earlier entries are the browser's own claim


def _host_name(header: str) -> str:
    with suppress(ValueError):
        return (urlsplit(f"//{header}").hostname or "").rstrip(".")
    return ""
