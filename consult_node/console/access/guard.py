"""Middleware that authenticates and authorises every request, so that a new route is guarded by default."""

import base64
import hmac
from contextlib import suppress
from urllib.parse import urlencode

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from consult_node.config.console import AccountRole, ConsoleSettings
from consult_node.config.model import GIB
from consult_node.console import paths
from consult_node.console.access import origin
from consult_node.console.access.sign_ins import SignIns, TooManyFailures, Visitor
from consult_node.console.rendering import STYLE_HASH, problem
from consult_node.runtime import logs

MAX_FORM_BYTES = 16_384  # the longest field is the reason for a rejection
MAX_PLAN_BYTES = GIB // 2  # twice an uncompressed floating-point mask of 512 × 512 × 256 voxels
FORM_TYPES = ("application/x-www-form-urlencoded", "multipart/form-data", "text/plain")  # any site can send these
HEADERS = {
    "content-security-policy": (
        f"default-src 'none'; script-src 'self'; style-src '{STYLE_HASH}'; img-src 'self' data:; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "cache-control": "no-store",  # nothing of a patient stays on a shared terminal
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "x-frame-options": "DENY",
}


class AccessGuard:
    """Checks each request's host, origin, account, CSRF token and size, and adds the security headers."""

    def __init__(self, routes: ASGIApp, settings: ConsoleSettings, sign_ins: SignIns) -> None:
        self._routes, self._settings, self._sign_ins = routes, settings, sign_ins
        self._anyone = None if settings.needs_sign_in else Visitor("console", AccountRole.RELEASE)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope)
        request.state.visitor, request.state.settings = None, self._settings
        send = _with_headers(request, send)
        try:
            await self._admit(request)
            receive = _limited(request, receive, self._settings)
        except HTTPException as refusal:
            await _refusal_response(request, refusal)(scope, receive, send)
            return
        with logs.surviving("console_fault"):  # the routes have answered it; the server would log its message
            await self._routes(scope, receive, send)

    async def _admit(self, request: Request) -> None:
        origin.check_host(request, self._settings)
        path, changes = request.scope["path"], request.method not in ("GET", "HEAD")
        if path == paths.HEALTH:
            return
        request.state.address = origin.visitor_address(request, self._settings)
        if changes:
            origin.check_same_site(request)
        if path in (paths.SIGN_IN, paths.SSO_BEGIN, paths.SSO_RETURN):
            return
        in_browser = self._sign_ins.find(request.cookies.get(paths.cookie_name(self._settings), ""))
        visitor = request.state.visitor = self._anyone or in_browser or await self._by_password(request)
        if visitor is None:
            raise HTTPException(401, "Sign in, or send an account's name and password with HTTP Basic.")
        if changes and not visitor.may_act and path != paths.SIGN_OUT:
            raise HTTPException(403, "This account may only view.")
        could_be_a_form = request.headers.get("content-type", "").lower().startswith(FORM_TYPES)
        if changes and path.startswith(paths.API) and (in_browser or could_be_a_form):
            if not (token := request.headers.get("x-csrf-token")) and could_be_a_form:
                raise HTTPException(415, "The API takes application/json, or application/zip for an upload.")
            check_token(token or "", visitor.form_token)

    async def _by_password(self, request: Request) -> Visitor | None:
        scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "basic":
            try:
                with suppress(ValueError):
                    name, password = base64.b64decode(encoded).decode().split(":", 1)
                    return await run_in_threadpool(self._sign_ins.check, name, password, request.state.address)
            except TooManyFailures as failures:
                raise HTTPException(429, str(failures)) from None
        return None


def check_token(given: str, expected: str) -> None:
    """Raise `HTTPException` 403 unless a request's CSRF token is the expected one."""
    if not (expected and hmac.compare_digest(given.encode(errors="replace"), expected.encode(errors="replace"))):
        raise HTTPException(403, "The page was out of date, and nothing was done. Load it again and repeat.")


def _refusal_response(request: Request, refusal: HTTPException) -> Response:
    if refusal.status_code == 401 and not paths.is_for_programs(request):
        wanted = f"?{urlencode({'next': request.scope['path']})}" if request.method == "GET" else ""
        return RedirectResponse(paths.SIGN_IN + wanted, 303)
    return problem(request, refusal.status_code, refusal.detail)


def _limited(request: Request, receive: Receive, settings: ConsoleSettings) -> Receive:
    """Limit the body's size. A declared length is refused at once, and an undeclared one when it passes the limit."""
    if request.scope["path"] == paths.UPLOADS:
        limit, why = settings.upload_gib * GIB, f"is larger than console.upload_gib ({settings.upload_gib:g})"
    elif request.scope["path"].startswith(paths.API) and request.scope["path"].endswith(paths.RESECTION):
        limit, why = MAX_PLAN_BYTES, f"is larger than {MAX_PLAN_BYTES / GIB:g} GiB. Compress the mask, or crop it"
    else:
        limit, why = MAX_FORM_BYTES, f"is larger than {MAX_FORM_BYTES} bytes"
    too_large, received = HTTPException(413, f"What was sent {why}."), 0
    if _declared_bytes(request) > limit:
        raise too_large

    async def counting() -> Message:
        nonlocal received
        message = await receive()
        received += len(message.get("body", b""))
        if received > limit:
            raise too_large
        return message

    return counting


def _declared_bytes(request: Request) -> int:
    return int(request.headers.get("content-length", 0))


def _with_headers(request: Request, send: Send) -> Send:
    may_be_long = "transfer-encoding" in request.headers or _declared_bytes(request) > MAX_FORM_BYTES

    async def sending(message: Message) -> None:
        if message["type"] == "http.response.start":
            headers = MutableHeaders(scope=message)
            for name, value in HEADERS.items():
                headers.setdefault(name, value)
            if may_be_long:  # or the server would read the rest of a refused body, to use the connection again
                headers["connection"] = "close"
        await send(message)

    return sending
