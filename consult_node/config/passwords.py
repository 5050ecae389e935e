"""Password hashes: scrypt (RFC 7914), written with its cost so that a later version can raise it."""

import hashlib
import hmac
import re
import secrets
import unicodedata

MIN_PASSWORD_LENGTH = 12
# log2 N, r and p: 32 MiB, and as much work as the larger N with p = 1 that is usually advised.
COST = (15, 8, 3)
_FORM = re.compile(r"scrypt:(1[0-7]):([1-8]):([1-9]):([0-9a-f]{32}):([0-9a-f]{64})")


def make_hash(password: str, cost: tuple[int, int, int] = COST) -> str:
    """Return a salted hash of a password, in the form that `password_hash` takes."""
    salt = secrets.token_bytes(16)
    return ":".join(["scrypt", *map(str, cost), salt.hex(), _derive(password, salt, *cost)])


def is_hash(text: str) -> bool:
    """Return whether a text has the form that `make_hash` gives."""
    return _FORM.fullmatch(text) is not None


def matches(password: str, stored: str) -> bool:
    """Return whether a password matches a stored hash, comparing in constant time."""
    _, log_n, r, p, salt, expected = stored.split(":")
    return hmac.compare_digest(_derive(password, bytes.fromhex(salt), int(log_n), int(r), int(p)), expected)


def _derive(password: str, salt: bytes, log_n: int, r: int, p: int) -> str:
    typed = unicodedata.normalize("NFKC", password).encode(errors="replace")  # keyboards compose accents differently
    return hashlib.scrypt(typed, salt=salt, n=2**log_n, r=r, p=p, maxmem=2**28, dklen=32).hex()
