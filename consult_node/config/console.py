"""The `[console]` table of the configuration."""

import re
from enum import StrEnum
from ipaddress import ip_address
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, IPvAnyNetwork, model_validator

from consult_node.config import passwords
from consult_node.config.secrets import Secret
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


def _issuer(address: str) -> str:
    if not (is_protected(address) and re.fullmatch(r"[^\s?#@]+", address)):
        raise ValueError("should be the provider's address, which starts with https:// unless it is on this machine")
    return address


def _public_url(address: str) -> str:
    if not (is_protected(address) and re.fullmatch(r"https?://[][\w.:-]+/?", address, re.ASCII)):
        raise ValueError('should be an address without a path, such as "https://consult.example.org"')
    return address.rstrip("/")


Name = Annotated[str, Field(min_length=1)]


class SingleSignOnSettings(Table):
    """The `[console.sso]` table: an OpenID provider, and the groups that have each role."""

    issuer: Annotated[str, AfterValidator(_issuer)]
    client_id: Name
    client_secret: Secret | None = None
    authority: ExistingFile | None = None
    scopes: tuple[Name, ...] = ("profile",)
    name_claim: Name = "preferred_username"
    groups_claim: Name = "groups"
    view_groups: tuple[Name, ...] = ()
    release_groups: tuple[Name, ...] = ()
    always_ask: bool = False

    @model_validator(mode="after")
    def _admits_someone(self) -> Self:
        if not (self.view_groups or self.release_groups):
            raise ValueError("needs view_groups or release_groups, or nobody can sign in")
        return self


class ConsoleSettings(Table):
    """The `[console]` table. A console that other machines can reach must have sign-in and TLS."""

    host: Host = "127.0.0.1"
    port: Port = 8080
    host_names: tuple[Host, ...] = ()
    public_url: Annotated[str, AfterValidator(_public_url)] | None = None
    tls_proxies: tuple[IPvAnyNetwork, ...] = ()
    sign_in_minutes: Amount = 60  # a ward terminal is shared, and is left open
    failed_sign_ins: Count = 5
    upload_gib: Amount = 4
    tls: ConsoleTls | None = None
    accounts: tuple[Account, ...] = Field(default=(), alias="account")
    sso: SingleSignOnSettings | None = None

    @property
    def needs_sign_in(self) -> bool:
        """Whether everyone must sign in, with an account or through the provider."""
        return bool(self.accounts or self.sso)

    @property
    def is_encrypted(self) -> bool:
        """Whether browsers use TLS, to the console itself or to a proxy in front of it."""
        return bool(self.tls or self.tls_proxies)

    @property
    def url(self) -> str:
        """The address at which the console listens."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'https' if self.tls else 'http'}://{host}:{self.port}/"

    def link(self, path: str) -> str:
        """Return the address at which people's browsers reach a path of the console."""
        return (self.public_url or self.url.rstrip("/")) + path

    def check_can_link(self, needed_by: str) -> None:
        """Raise `ValueError` if the address at which the console listens is not one that browsers can use."""
        if not self.public_url and (self.tls_proxies or self.host in ("0.0.0.0", "::")):
            raise ValueError(f"needs console.public_url for {needed_by}: the address that browsers use")

    @model_validator(mode="after")
    def _can_be_returned_to(self) -> Self:
        if self.sso:
            self.check_can_link("single sign-on")
        return self

    @model_validator(mode="after")
    def _guarded_beyond_loopback(self) -> Self:
        needs = {"a [[console.account]]": self.needs_sign_in, "[console.tls] or console.tls_proxies": self.is_encrypted}
        lacking = [what for what, given in needs.items() if not given]
        if lacking and (self.tls_proxies or not is_loopback(self.host)):
            raise ValueError(f"can be reached from other machines, so it needs {', and '.join(lacking)}")
        return self

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        if len({account.name.casefold() for account in self.accounts}) < len(self.accounts):
            raise ValueError("has two accounts with one name")
        return self


def is_protected(address: str) -> bool:
    """Return whether a web address uses TLS, or stays on this machine."""
    try:
        parts = urlsplit(address)
        host = parts.hostname if parts.port != 0 else None
    except ValueError:
        return False
    return host is not None and (parts.scheme == "https" or (parts.scheme == "http" and is_loopback(host)))


def is_loopback(host: str) -> bool:
    """Return whether a host is `localhost` or a loopback address."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
