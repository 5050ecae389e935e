"""The addresses that the gate treats apart."""

from starlette.requests import Request

from consult_node.config.console import ConsoleSettings

API = "/api/v1"
UPLOADS = f"{API}/uploads"
HEALTH = "/health"
METRICS = "/metrics"
SIGN_IN = "/sign-in"
SIGN_OUT = "/sign-out"


def is_for_programs(request: Request) -> bool:
    return request.scope["path"].startswith((API, HEALTH, METRICS))


def cookie_name(settings: ConsoleSettings, purpose: str = "sign-in") -> str:
    """Browsers share cookies among ports, so two nodes on a machine need two names. The prefix bars other hosts."""
    return f"{'__Host-' if settings.is_encrypted else ''}consult-{settings.port}-{purpose}"
