"""Builds the console's application: its routes behind the access guard, with one form for all errors."""

from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from consult_node.actions import Actions, NoSuchJob
from consult_node.console import paths
from consult_node.console.access.guard import AccessGuard
from consult_node.console.access.sign_ins import SignIns
from consult_node.console.rendering import STATIC, VERSION, problem
from consult_node.console.routes import api, fetch_pages, monitoring, pages, sign_in_pages
from consult_node.console.routes.reviewing import edits, evidence, plans
from pipeline.findings import UsageError

ROUTERS = (pages.router, fetch_pages.router, api.router, evidence.router, edits.router, plans.router, monitoring.router)


def application(actions: Actions) -> AccessGuard:
    """Return the console as an ASGI application."""
    settings = actions.config.console
    routes = FastAPI(
        title="consult-node",
        summary="Not a certified medical device.",
        version=VERSION,
        openapi_url=f"{paths.API}/openapi.json",
        docs_url=None,  # those pages load their scripts from the internet
        redoc_url=None,
        redirect_slashes=False,  # behind a proxy it would lead out of TLS
        generate_unique_id_function=lambda route: route.name,
        exception_handlers=dict.fromkeys((HTTPException, RequestValidationError, UsageError, Exception), _explained),
    )
    routes.state.actions, routes.state.sign_ins = actions, SignIns(settings)
    for router in ROUTERS:
        routes.include_router(router)
    routes.mount("/static", StaticFiles(directory=STATIC))
    if settings.sso:
        from consult_node.console.routes import sso_pages  # its libraries are slow to load

        routes.include_router(sso_pages.router_for(settings.sso, settings.link(paths.SSO_RETURN)))
    if settings.needs_sign_in:
        routes.include_router(sign_in_pages.router)
        _describe_accounts(routes.openapi())
    return AccessGuard(routes, settings, routes.state.sign_ins)


def _describe_accounts(description: dict[str, Any]) -> None:
    description["components"]["securitySchemes"] = {"account": {"type": "http", "scheme": "basic"}}
    description["security"] = [{"account": []}]


async def _explained(request: Request, error: Exception) -> Response:
    match error:
        case HTTPException(status_code=404, detail="Not Found"):
            return problem(request, 404, "There is nothing at this address.")
        case HTTPException():
            return problem(request, error.status_code, error.detail)
        case RequestValidationError():
            faults = (f"{fault['loc'][-1]}: {fault['msg']}" for fault in error.errors())
            return problem(request, 422, f"The request is not understood ({'; '.join(faults)}).")
        case UsageError():
            return problem(request, 404 if isinstance(error, NoSuchJob) else 409, str(error))
    return problem(request, 500, "The console met an internal fault. The node's log says where.")
