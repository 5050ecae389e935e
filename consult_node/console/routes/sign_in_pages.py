"""The routes for signing in and out."""

import re
import secrets
from typing import Annotated, Any

from fastapi import APIRouter, Form, Query, Request, Response
from fastapi.responses import RedirectResponse

from consult_node.console import paths
from consult_node.console.access.guard import check_token
from consult_node.console.access.sign_ins import TooManyFailures, Visitor
from consult_node.console.rendering import page
from consult_node.console.routes.dependencies import WhoSentTheForm
from consult_node.console.routes.pages import Text
from consult_node.runtime import logs

OWN_PAGE = re.compile(r"(/[a-z0-9]+)+")  # a link to the sign-in page must not lead on to another site
SIGNED_OUT_SECONDS = 90 * 86_400  # longer than providers keep a session

router = APIRouter(include_in_schema=False)


@router.get(paths.SIGN_IN)
def sign_in_form(request: Request, wanted: Annotated[str, Query(alias="next")] = "") -> Response:
    """Show the sign-in form."""
    return form_page(request, wanted)


@router.post(paths.SIGN_IN)
def sign_in(
    request: Request,
    name: Text = "",
    password: Text = "",
    token: Text = "",
    wanted: Annotated[str, Form(alias="next")] = "",
) -> Response:
    """Sign the visitor in and redirect to the page that they wanted, or show the form again with the error."""
    check_token(token, request.cookies.get(cookie_for(request, "form")["key"], ""))
    try:
        visitor = request.app.state.sign_ins.check(name, password, request.state.address)
    except TooManyFailures as failures:
        return form_page(request, wanted, 429, str(failures))
    if visitor is None:
        return form_page(request, wanted, 401, "The name or the password is wrong.")
    return admit(request, visitor, wanted)


@router.post(paths.SIGN_OUT)
def sign_out(request: Request, who: WhoSentTheForm) -> Response:
    """End the sign-in, and redirect to the sign-in form."""
    request.app.state.sign_ins.close(request.cookies.get(cookie_for(request)["key"], ""))
    logs.info("signed_out", account=who)
    response = RedirectResponse(paths.SIGN_IN, 303)
    response.delete_cookie(**cookie_for(request))
    return as_signed_out(request, response) if request.state.settings.sso else response


def as_signed_out(request: Request, response: Response) -> Response:
    """Mark the browser, so that the provider's own session does not sign the next person in as the last."""
    response.set_cookie(value="yes", max_age=SIGNED_OUT_SECONDS, **cookie_for(request, "signed-out"))
    return response


def admit(request: Request, visitor: Visitor, wanted: str) -> Response:
    """Sign a visitor in, and redirect to the page that they wanted if it is one of the console's."""
    logs.info("signed_in", account=visitor.name, address=request.state.address)
    response = RedirectResponse(wanted if OWN_PAGE.fullmatch(wanted) else "/", 303)
    response.set_cookie(value=request.app.state.sign_ins.open(visitor), **cookie_for(request))
    return response


def form_page(request: Request, wanted: str, status: int = 200, error: str = "") -> Response:
    """Render the form. Its CSRF token is also a cookie, which no other site can read or set. Open tabs share it."""
    token = browser_token(request)
    response = page(request, "sign_in", status, token=token, wanted=wanted, error=error)
    response.set_cookie(value=token, **cookie_for(request, "form"))
    return response


def browser_token(request: Request) -> str:
    """Return the token in the browser's form cookie, or a new one if it has none."""
    known = request.cookies.get(cookie_for(request, "form")["key"], "")
    return known if re.fullmatch("[0-9a-f]{64}", known) else secrets.token_hex(32)


def cookie_for(request: Request, purpose: str = "sign-in") -> dict[str, Any]:
    """Return the name and the attributes of one of the console's cookies."""
    settings = request.state.settings
    name = paths.cookie_name(settings, purpose)
    return {"key": name, "httponly": True, "samesite": "lax", "secure": settings.is_encrypted}
