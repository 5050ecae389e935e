"""The `[console]` table of the configuration."""

from enum import StrEnum
from ipaddress import ip_address
from typing import Annotated, Self

from pydantic import AfterValidator, Field, IPvAnyNetwork, model_validator

from consult_node.config import passwords
from consult_node.config.values import Amount, Count, ExistingFile, Host, Port, Table


class AccountRole(StrEnum):
    """What a console account may do."""

    VIEW = "view"
    RELEASE = "release"  # and every other action


def _account_name(name: str) -> str:
    if not (0 < len(name) <= 64 and name.isprintable()) or ":" in name:  # HTTP Basic ends a name at a colon
        raise ValueError("should be 1 to 64 characters, without a colon")
    return name


def _password_hash(text: str) -> str:
    if not passwords.is_hash(text):
        raise ValueError("should be the line that `consult-node hash-password` prints, not the password")
    return text


class Account(Table):
    """One `[[console.account]]` table."""

    name: Annotated[str, AfterValidator(_account_name)]
    role: AccountRole = AccountRole.VIEW
    password_hash: Annotated[str, AfterValidator(_password_hash), Field(repr=False)]


class ConsoleTls(Table):
    """The `[console.tls]` table."""

    certificate: ExistingFile
    key: ExistingFile


class ConsoleSettings(Table):
    """The `[console]` table. A console that other machines can reach must have accounts and TLS."""

    host: Host = "127.0.0.1"
    port: Port = 8080
    host_names: tuple[Host, ...] = ()
    tls_proxies: tuple[IPvAnyNetwork, ...] = ()
    sign_in_minutes: Amount = 60  # a ward terminal is shared, and is left open
    failed_sign_ins: Count = 5
    upload_gib: Amount = 4
    tls: ConsoleTls | None = None
    accounts: tuple[Account, ...] = Field(default=(), alias="account")

    @property
    def is_encrypted(self) -> bool:
        """Whether browsers use TLS, to the console itself or to a proxy in front of it."""
        return bool(self.tls or self.tls_proxies)

    @property
    def url(self) -> str:
        """The address at which the console listens."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'https' if self.tls else 'http'}://{host}:{self.port}/"

    @model_validator(mode="after")
    def _guarded_beyond_loopback(self) -> Self:
        needs = {"a [[console.account]]": self.accounts, "[console.tls] or console.tls_proxies": self.is_encrypted}
        lacking = [what for what, given in needs.items() if not given]
        if lacking and (self.tls_proxies or not is_loopback(self.host)):
            raise ValueError(f"can be reached from other machines, so it needs {', and '.join(lacking)}")
        return self

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        if len({account.name.casefold() for account in self.accounts}) < len(self.accounts):
            raise ValueError("has two accounts with one name")
        return self


def is_loopback(host: str) -> bool:
    """Return whether a host is `localhost` or a loopback address."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
