"""Keeps the sign-ins that are under way at the OpenID provider, and gives each person a role from their groups."""

import hmac
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from consult_node.config.console import AccountRole, SingleSignOnSettings
from consult_node.console.access.provider import Challenge, Provider, SignInRefused, claim_in
from consult_node.console.access.sign_ins import Visitor

PATIENCE_SECONDS = 600  # time to find a password and a second factor
MAX_UNDER_WAY = 10_000  # anyone can begin one, so the oldest give way
# No account's name has a colon, so nobody from the provider can pass for a local account, or for the node.
NAME_PREFIX = "sso:"
MAX_NAME_LENGTH = 64 - len(NAME_PREFIX)  # the record of a release has it as a DICOM name


@dataclass(frozen=True, repr=False)
class _UnderWay:
    challenge: Challenge
    browser: str
    wanted: str
    ends: float


class SingleSignOn:
    """Begins and finishes sign-ins. `browser` is a random cookie, so only the browser that began one can finish it."""

    def __init__(
        self, settings: SingleSignOnSettings, return_address: str, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._settings, self._clock, self._provider = settings, clock, Provider(settings, return_address)
        self._under_way: dict[str, _UnderWay] = {}  # by state, oldest first
        self._changing = threading.Lock()

    def begin(self, browser: str, wanted: str, has_signed_out: bool) -> str:
        """Return the provider's address for a new sign-in that leads to the page `wanted`. Raises `SignInRefused`."""
        challenge = Challenge()
        address = self._provider.sign_in_address(challenge, self._settings.always_ask or has_signed_out)
        with self._changing:
            self._under_way[challenge.state] = _UnderWay(challenge, browser, wanted, self._clock() + PATIENCE_SECONDS)
            if len(self._under_way) > MAX_UNDER_WAY:
                del self._under_way[next(iter(self._under_way))]
        return address

    def finish(self, browser: str, answer: Mapping[str, str]) -> tuple[Visitor, str]:
        """Return the visitor and the page that they wanted, from the provider's answer. Raises `SignInRefused`."""
        with self._changing:
            begun = self._under_way.pop(answer.get("state", ""), None)
        if not (begun and self._clock() < begun.ends and hmac.compare_digest(ascii(browser), ascii(begun.browser))):
            raise SignInRefused("This sign-in was not begun in this browser, or has taken too long. Try again.")
        if answer.get("iss", self._settings.issuer) != self._settings.issuer:  # RFC 9207
            raise SignInRefused("The answer comes from another issuer.")
        if not answer.get("code"):
            error = answer.get("error", "")
            known = f" ({error})" if error.isidentifier() and len(error) <= 32 else ""
            raise SignInRefused(f"The provider did not sign you in{known}.")
        return visitor_from(self._provider.claims(answer["code"], begun.challenge), self._settings), begun.wanted


def visitor_from(claims: dict[str, Any], settings: SingleSignOnSettings) -> Visitor:
    """Return the person whom the claims describe. Raises `SignInRefused` if they have no name or no role."""
    name, groups = claim_in(claims, settings.name_claim), claim_in(claims, settings.groups_claim)
    if not (isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= MAX_NAME_LENGTH):
        raise SignInRefused(
            f"The provider gives no name of up to {MAX_NAME_LENGTH} characters in {settings.name_claim!r} "
            "(console.sso.name_claim)."
        )
    groups = [groups] if isinstance(groups, str) else groups
    if not isinstance(groups, list):
        raise SignInRefused(f"The provider lists no groups for {name} in {settings.groups_claim!r}.")
    for role, allowed in ((AccountRole.RELEASE, settings.release_groups), (AccountRole.VIEW, settings.view_groups)):
        if any(group in allowed for group in groups):
            return Visitor(NAME_PREFIX + name, role)
    raise SignInRefused(f"{name} is in no group that may use this console. Ask the node's administrator.")
