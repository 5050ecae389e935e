"""The keys that say how to reach another system: by DIMSE, or by DICOMweb."""

import ipaddress
from contextlib import suppress
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from consult_node.config.secrets import Secret
from consult_node.config.values import AeTitle, Amount, Count, ExistingFile, Host, Port, Table

DIMSE_KEYS = ("ae_title", "host", "port")
CREDENTIAL_KEYS = ("token", "user", "password")


def _service_root(value: str) -> str:
    with suppress(ValueError):
        url = urlsplit(value)
        is_bare = not set(value) & set("@?# ") and value.isprintable() and url.port != 0
        if value.startswith(("http://", "https://")) and url.hostname and is_bare:
            return value.rstrip("/")
    raise ValueError("should be like https://pacs.example/dicom-web, without a user, a password or a query")


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


class DestinationTls(Table):
    """The `[destination.tls]` or `[source.tls]` table."""

    authority: ExistingFile | None = None
    server_name: Host | None = None
    certificate: ExistingFile | None = None
    key: ExistingFile | None = None

    @model_validator(mode="after")
    def _certificate_with_key(self) -> Self:
        if (self.certificate is None) != (self.key is None):
            raise ValueError("needs both certificate and key, or neither")
        return self


class Peer(Table):
    """The keys that a destination and a source have in common."""

    name: Annotated[str, Field(min_length=1, max_length=64)]
    ae_title: AeTitle | None = None
    host: Host | None = None
    port: Port | None = None
    url: Annotated[str, AfterValidator(_service_root)] | None = None
    token: Secret | None = None
    user: Annotated[str, Field(pattern=r"^[^:]+$")] | None = None
    password: Secret | None = None
    timeout_seconds: Amount = 60
    tls: DestinationTls | None = None

    @property
    def address(self) -> str:
        """The URL, or the AE title with its host and port."""
        return self.url or f"{self.ae_title} at {self.host}:{self.port}"

    def refuse_keys(self, because: str, *keys: str) -> None:
        """Raise `ValueError` if any of these keys has a value."""
        if surplus := [key for key in keys if getattr(self, key)]:
            raise ValueError(f"{because}, so it cannot have {', '.join(surplus)}")

    def check_address(self, alternatives: str) -> None:
        """Raise `ValueError` unless the keys describe one way to reach the peer. `alternatives` ends the message."""
        if not self.url:
            if absent := [key for key in DIMSE_KEYS if getattr(self, key) is None]:
                raise ValueError(f"needs ae_title, host and port, or {alternatives}: it lacks {', '.join(absent)}")
            self.refuse_keys("has no url", *CREDENTIAL_KEYS)
            return
        self.refuse_keys("has a url", *DIMSE_KEYS)
        if self.token:
            self.refuse_keys("has a token", "user", "password")
        if (self.user is None) != (self.password is None):
            raise ValueError("needs both user and password, or neither")
        url = urlsplit(self.url)
        if url.scheme == "http":
            exposed = () if _is_loopback(url.hostname or "") else CREDENTIAL_KEYS
            self.refuse_keys("has a url without https", "tls", *exposed)


class SourceSettings(Peer):
    """One `[[source]]` table: an archive that the node searches and retrieves from."""

    retrieve: Literal["move", "get"] = "move"
    give_up_seconds: Amount = 3600
    prior_t1_days: Annotated[Count, Field(le=36_500)] | None = None

    @model_validator(mode="after")
    def _one_way_to_reach_it(self) -> Self:
        self.check_address("a url")
        if self.url and "retrieve" in self.model_fields_set:
            raise ValueError("has a url, so it cannot have retrieve")
        return self
