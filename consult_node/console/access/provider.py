"""Talks to the hospital's OpenID provider: the authorization code flow with PKCE, by Authlib."""

import secrets
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

import requests
from authlib.common.errors import AuthlibBaseError
from authlib.integrations.requests_client import OAuth2Session
from authlib.oidc.core import CodeIDToken
from joserfc import jwt
from joserfc.errors import ClaimError, ExpiredTokenError, JoseError
from joserfc.jwk import KeySet
from joserfc.jws import JWSRegistry

from consult_node.config.console import SingleSignOnSettings, is_protected
from pipeline.findings import UsageError

TIMEOUT_SECONDS = 10
METADATA_SECONDS = 3600  # how long the provider's addresses are kept; its keys are fetched for every sign-in
CLOCK_SKEW_SECONDS = 60
# Only a signature by a published key proves that the provider wrote a token.
ALGORITHMS = [f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)]
_ENDPOINTS = ("authorization_endpoint", "token_endpoint", "jwks_uri")
_BASIC = ["client_secret_basic"]  # what a provider supports unless it says otherwise
_CLAIM_WORDS = {"iss": "issuer", "aud": "audience", "azp": "audience"}


class SignInRefused(Exception):
    """A sign-in cannot be accepted. The message is a sentence that may be shown and logged."""


class ProviderUnusable(SignInRefused):
    """The provider does not answer, or not as it should."""


@dataclass(frozen=True, repr=False)
class Challenge:
    """The random values that tie the provider's answer to one sign-in."""

    state: str = field(default_factory=secrets.token_urlsafe)
    nonce: str = field(default_factory=secrets.token_urlsafe)
    verifier: str = field(default_factory=lambda: secrets.token_urlsafe(48))


class Provider:
    """The OpenID provider. Nothing is fetched before it is needed, so the node starts while the provider is down."""

    def __init__(self, settings: SingleSignOnSettings, return_address: str) -> None:
        self._settings, self._return_address = settings, return_address
        self._known: tuple[dict[str, Any], float] = ({}, 0)  # the metadata, and until when they hold
        system = ssl.get_default_verify_paths()
        trusted = str(settings.authority or system.cafile or system.capath or "") or True
        self._transport: dict[str, Any] = {"timeout": TIMEOUT_SECONDS, "verify": trusted, "allow_redirects": False}

    def metadata(self) -> dict[str, Any]:
        """Return the provider's description of itself. Raises `ProviderUnusable`."""
        metadata, until = self._known
        if metadata and time.monotonic() < until:
            return metadata
        metadata = self._get(f"{self._settings.issuer.rstrip('/')}/.well-known/openid-configuration")
        if metadata.get("issuer") != self._settings.issuer:
            own = str(metadata.get("issuer"))[:200]
            raise ProviderUnusable(f"The provider calls itself {own!r}, which is not console.sso.issuer.")
        for name in (*_ENDPOINTS, *({"userinfo_endpoint"} & metadata.keys())):
            if not is_protected(str(metadata.get(name))):
                raise ProviderUnusable(f"The provider gives no {name} that uses TLS.")
        self._known = metadata, time.monotonic() + METADATA_SECONDS
        return metadata

    def sign_in_address(self, challenge: Challenge, ask_again: bool) -> str:
        """Return where a browser signs in. With `ask_again` a session that the provider still has does not suffice."""
        values = {"state": challenge.state, "nonce": challenge.nonce, "code_verifier": challenge.verifier}
        values |= {"prompt": "login"} if ask_again else {}
        with self._session() as session:
            return session.create_authorization_url(self.metadata()["authorization_endpoint"], **values)[0]

    def claims(self, code: str, challenge: Challenge) -> dict[str, Any]:
        """Exchange a code for what the provider says about the person. Raises `SignInRefused`."""
        metadata, settings = self.metadata(), self._settings
        tokens = self._exchange(code, challenge)
        claims = self._verified(tokens, self._get(metadata["jwks_uri"]), challenge)
        is_whole = all(claim_in(claims, name) is not None for name in (settings.name_claim, settings.groups_claim))
        if is_whole or "userinfo_endpoint" not in metadata:
            return claims
        more = self._get(metadata["userinfo_endpoint"], authorization=f"Bearer {tokens.get('access_token')}")
        if more.get("sub") != claims["sub"]:
            raise SignInRefused("The provider's answers are about different people.")
        return more | claims

    def _session(self) -> OAuth2Session:
        scope = " ".join(dict.fromkeys(["openid", *self._settings.scopes]))
        return OAuth2Session(
            self._settings.client_id, scope=scope, redirect_uri=self._return_address, code_challenge_method="S256"
        )

    def _exchange(self, code: str, challenge: Challenge) -> dict[str, Any]:
        metadata, settings, proof = self.metadata(), self._settings, dict[str, Any]()
        with _talking(), self._session() as session:
            if settings.client_secret:
                secret = settings.client_secret.reveal()
                if "client_secret_basic" in metadata.get("token_endpoint_auth_methods_supported", _BASIC):
                    # RFC 6749 wants both parts encoded, which Authlib leaves out.
                    proof["auth"] = quote(settings.client_id, safe=""), quote(secret, safe="")
                else:
                    proof["client_secret"] = secret
            exchange = {"grant_type": "authorization_code", "code": code, "code_verifier": challenge.verifier}
            return session.fetch_token(metadata["token_endpoint"], **exchange, **proof, **self._transport)

    def _verified(self, tokens: dict[str, Any], keys: Any, challenge: Challenge) -> dict[str, Any]:
        client_id = self._settings.client_id
        expected = {"iss": {"value": self._settings.issuer}, "aud": {"value": client_id}}
        bound_to = {"nonce": challenge.nonce, "client_id": client_id, "access_token": tokens.get("access_token")}
        try:
            registry = JWSRegistry(algorithms=ALGORITHMS, strict_check_header=False)
            token = jwt.decode(tokens["id_token"], KeySet.import_key_set(keys), registry=registry)
            CodeIDToken(token.claims, token.header, expected, bound_to).validate(leeway=CLOCK_SKEW_SECONDS)
        except ExpiredTokenError:
            raise SignInRefused("The provider's token has expired. One of the two clocks may be wrong.") from None
        except ClaimError as error:
            what = _CLAIM_WORDS.get(error.claim, error.claim)
            raise SignInRefused(f"The provider's token does not have the right {what}.") from None
        except (JoseError, KeyError, TypeError, ValueError):
            raise SignInRefused("The provider sent no token that is signed with one of its published keys.") from None
        return token.claims

    def _get(self, address: str, **headers: str) -> dict[str, Any]:
        with _talking():
            answer = requests.get(address, headers=headers, **self._transport)
            if answer.status_code != requests.codes.ok:
                raise ProviderUnusable(f"The provider answered {address} with status {answer.status_code}.")
            return dict(answer.json())


def claim_in(claims: dict[str, Any], name: str) -> Any:
    """Return the claim with this name, or else the one at this dotted path, or None."""
    outer, _, inner = name.partition(".")
    if name not in claims and isinstance(claims.get(outer), dict):
        return claim_in(claims[outer], inner)
    return claims.get(name)


@contextmanager
def _talking() -> Iterator[None]:
    """Turn the libraries' errors, which can quote a token or a secret, into sentences of our own."""
    try:
        yield
    except AuthlibBaseError as error:
        what = "the node's client_id and client_secret" if error.error == "invalid_client" else "the sign-in's code"
        raise SignInRefused(f"The provider did not accept {what}.") from None
    except requests.exceptions.SSLError:
        raise ProviderUnusable("No trusted TLS connection to the provider: see console.sso.authority.") from None
    except (ValueError, TypeError, requests.HTTPError):
        raise ProviderUnusable("The provider's answer is not one that OpenID Connect allows.") from None
    except OSError:
        raise ProviderUnusable("The provider does not answer.") from None
    except UsageError:
        raise ProviderUnusable("The node cannot read console.sso.client_secret.") from None
