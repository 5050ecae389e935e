"""The URL paths that the access guard treats specially, and the names of cookies."""

from starlette.requests import Request

from consult_node.config.console import ConsoleSettings

API = "/api/v1"
UPLOADS = f"{API}/uploads"
TRAJECTORY, RESECTION = "/plan/trajectory", "/plan/resection"  # of a job
HEALTH = "/health"
METRICS = "/metrics"
SIGN_IN = "/sign-in"
SSO_BEGIN = f"{SIGN_IN}/sso"
SSO_RETURN = f"{SIGN_IN}/return"
SIGN_OUT = "/sign-out"


def is_for_programs(request: Request) -> bool:
    """Return whether a request is for the API or for monitoring, so that its errors are JSON and not pages."""
    return request.scope["path"].startswith((API, HEALTH, METRICS))


def cookie_name(settings: ConsoleSettings, purpose: str = "sign-in") -> str:
    """Return the name of one of this console's cookies.

    Browsers share cookies among ports, so the name holds the port. The `__Host-` prefix keeps other hosts from setting
    it.
    """
    return f"{'__Host-' if settings.is_encrypted else ''}consult-{settings.port}-{purpose}"
