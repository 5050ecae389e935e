"""The routes that send a browser to the OpenID provider, and take it back."""

from typing import Annotated
from urllib.parse import urlencode, urlsplit

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import RedirectResponse

from consult_node.config.console import SingleSignOnSettings
from consult_node.console import paths
from consult_node.console.access.provider import ProviderUnusable, SignInRefused
from consult_node.console.access.single_sign_on import SingleSignOn
from consult_node.console.routes.sign_in_pages import admit, as_signed_out, browser_token, cookie_for, form_page
from consult_node.runtime import logs

Wanted = Annotated[str, Query(alias="next", max_length=200)]


def router_for(settings: SingleSignOnSettings, return_address: str) -> APIRouter:
    """Return the routes of single sign-on through this provider, which sends browsers back to `return_address`."""
    router, single_sign_on = APIRouter(include_in_schema=False), SingleSignOn(settings, return_address)

    @router.get(paths.SSO_BEGIN)
    def begin(request: Request, wanted: Wanted = "", moved: bool = False) -> Response:
        # The provider returns to one name of the console, and a cookie that was set under another would not follow.
        if request.url.hostname != urlsplit(return_address).hostname and not moved:
            query = urlencode({"next": wanted, "moved": "true"})
            return RedirectResponse(request.state.settings.link(f"{paths.SSO_BEGIN}?{query}"), 303)
        browser, has_signed_out = browser_token(request), cookie_for(request, "signed-out")["key"] in request.cookies
        try:
            response = RedirectResponse(single_sign_on.begin(browser, wanted, has_signed_out), 303)
        except SignInRefused as refusal:
            return _refused(request, refusal, wanted)
        response.set_cookie(value=browser, **cookie_for(request, "form"))
        return response

    @router.get(paths.SSO_RETURN)
    def finish(request: Request) -> Response:
        try:
            response = admit(request, *single_sign_on.finish(browser_token(request), request.query_params))
        except SignInRefused as refusal:
            return as_signed_out(request, _refused(request, refusal))
        response.delete_cookie(**cookie_for(request, "signed-out"))
        return response

    return router


def _refused(request: Request, refusal: SignInRefused, wanted: str = "") -> Response:
    logs.warning("sign_in_failed", reason=str(refusal), address=request.state.address)
    return form_page(request, wanted, 502 if isinstance(refusal, ProviderUnusable) else 403, str(refusal))
