"""Checks passwords and keeps sign-ins. They live in memory alone, so a restart ends them all."""

import hmac
import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from consult_node.config import passwords
from consult_node.config.console import Account, AccountRole, ConsoleSettings
from consult_node.runtime import logs

FAILURES_COUNT_MINUTES = 5
# An address may be a whole ward behind one terminal server, so it may fail for this many people.
PEOPLE_AT_AN_ADDRESS = 4


class TooManyFailures(Exception):
    """An account name or an address has had too many failed sign-ins lately."""


@dataclass(frozen=True)
class Visitor:
    """The person or program behind a request, with the CSRF token of their forms."""

    name: str  # as the audit trail has it
    role: AccountRole
    form_token: str = field(default_factory=secrets.token_urlsafe, repr=False)

    @property
    def may_act(self) -> bool:
        """Whether the visitor may change anything."""
        return self.role is AccountRole.RELEASE


class SignIns:
    """The open sign-ins, and the recent failed attempts."""

    def __init__(self, settings: ConsoleSettings, clock: Callable[[], float] = time.monotonic) -> None:
        self._settings, self._clock = settings, clock
        self._accounts = {account.name.casefold(): account for account in settings.accounts}
        self._open: dict[str, tuple[Visitor, float]] = {}  # by cookie, with the time that it ends
        self._failures: list[tuple[float, str, str]] = []  # when, for which name, from which address
        self._proven: set[bytes] = set()
        self._key = secrets.token_bytes()
        self._checking = threading.Lock()  # or guesses made at once would all pass the count, and fill the memory
        self._changing = threading.Lock()

    def check(self, name: str, password: str, address: str) -> Visitor | None:
        """Return the visitor with this name and password, or None if either is wrong.

        Past the limit on failures it raises `TooManyFailures` even for the right password, or guessing could go on.
        """
        name = name.strip().casefold()
        account = self._accounts.get(name)
        with self._checking:
            self._check_failure_limit(name, address)
            if self._is_right(account, password) and account:
                return Visitor(account.name, account.role)
            self._failures.append((self._clock(), name, address))
        # An unknown name is often a password in the wrong box.
        logs.warning("sign_in_failed", account=account.name if account else None, address=address)
        return None

    def open(self, visitor: Visitor) -> str:
        """Sign a visitor in, and return the value of their cookie."""
        cookie, now = secrets.token_urlsafe(), self._clock()
        with self._changing:
            self._open = {key: entry for key, entry in self._open.items() if entry[1] > now}
            self._open[cookie] = visitor, now + 60 * self._settings.sign_in_minutes
        return cookie

    def find(self, cookie: str) -> Visitor | None:
        """Return the visitor with this cookie, or None if the sign-in is unknown or has expired."""
        visitor, ends = self._open.get(cookie, (None, 0.0))
        return visitor if self._clock() < ends else None

    def close(self, cookie: str) -> None:
        """End the sign-in with this cookie."""
        with self._changing:
            self._open.pop(cookie, None)

    def _check_failure_limit(self, name: str, address: str) -> None:
        since, limit = self._clock() - 60 * FAILURES_COUNT_MINUTES, self._settings.failed_sign_ins
        self._failures = [failure for failure in self._failures if failure[0] > since]
        for_name = sum(failed == name for _, failed, _ in self._failures)
        from_address = sum(source == address for _, _, source in self._failures)
        if for_name >= limit or from_address >= limit * PEOPLE_AT_AN_ADDRESS:
            raise TooManyFailures(f"Too many failed attempts. Try again in {FAILURES_COUNT_MINUTES} minutes.")

    def _is_right(self, account: Account | None, password: str) -> bool:
        if account is None:
            for other in self._settings.accounts[:1]:
                passwords.matches(password, other.password_hash)  # so that it takes as long
            return False
        # A script sends its password with every request, and should pay for the slow hash once.
        proof = hmac.digest(self._key, ascii((account.name, password)).encode(), "sha256")
        if proof not in self._proven and passwords.matches(password, account.password_hash):
            self._proven.add(proof)
        return proof in self._proven
