"""The routes for signing in and out."""

import re
import secrets
from typing import Annotated, Any

from fastapi import APIRouter, Form, Query, Request, Response
from fastapi.responses import RedirectResponse

from consult_node.console import paths
from consult_node.console.access.guard import check_token
from consult_node.console.access.sign_ins import TooManyFailures
from consult_node.console.rendering import page
from consult_node.console.routes.dependencies import WhoSentTheForm
from consult_node.console.routes.pages import Text
from consult_node.runtime import logs

OWN_PAGE = re.compile(r"(/[a-z0-9]+)+")  # a link to the sign-in page must not lead on to another site

router = APIRouter(include_in_schema=False)


@router.get(paths.SIGN_IN)
def sign_in_form(request: Request, wanted: Annotated[str, Query(alias="next")] = "") -> Response:
    """Show the sign-in form."""
    return _form(request, wanted)


@router.post(paths.SIGN_IN)
def sign_in(
    request: Request,
    name: Text = "",
    password: Text = "",
    token: Text = "",
    wanted: Annotated[str, Form(alias="next")] = "",
) -> Response:
    """Sign the visitor in and redirect to the page that they wanted, or show the form again with the error."""
    check_token(token, request.cookies.get(_cookie(request, "form")["key"], ""))
    sign_ins = request.app.state.sign_ins
    try:
        visitor = sign_ins.check(name, password, request.state.address)
    except TooManyFailures as failures:
        return _form(request, wanted, 429, str(failures))
    if visitor is None:
        return _form(request, wanted, 401, "The name or the password is wrong.")
    logs.info("signed_in", account=visitor.name, address=request.state.address)
    response = RedirectResponse(wanted if OWN_PAGE.fullmatch(wanted) else "/", 303)
    response.set_cookie(value=sign_ins.open(visitor), **_cookie(request))
    return response


@router.post(paths.SIGN_OUT)
def sign_out(request: Request, who: WhoSentTheForm) -> Response:
    """End the sign-in, and redirect to the sign-in form."""
    request.app.state.sign_ins.close(request.cookies.get(_cookie(request)["key"], ""))
    logs.info("signed_out", account=who)
    response = RedirectResponse(paths.SIGN_IN, 303)
    response.delete_cookie(**_cookie(request))
    return response


def _form(request: Request, wanted: str, status: int = 200, error: str = "") -> Response:
    """Render the form. Its CSRF token is also a cookie, which no other site can read or set. Open tabs share it."""
    cookie = _cookie(request, "form")
    known = request.cookies.get(cookie["key"], "")
    token = known if re.fullmatch("[0-9a-f]{64}", known) else secrets.token_hex(32)
    response = page(request, "sign_in", status, token=token, wanted=wanted, error=error)
    response.set_cookie(value=token, **cookie)
    return response


def _cookie(request: Request, purpose: str = "sign-in") -> dict[str, Any]:
    settings = request.state.settings
    name = paths.cookie_name(settings, purpose)
    return {"key": name, "httponly": True, "samesite": "lax", "secure": settings.is_encrypted}
