"""The `hash-password` command, which makes the password hash of a console account."""

import getpass
import sys

from consult_node.config import passwords
from pipeline.findings import UsageError


def hash_password() -> None:
    """Ask for a password, or read it from a pipe, and print its hash for a console account."""
    password = _typed_twice() if sys.stdin.isatty() else _piped()
    if len(password) < passwords.MIN_PASSWORD_LENGTH:
        raise UsageError(f"A password needs at least {passwords.MIN_PASSWORD_LENGTH} characters.")
    if any(letter < " " for letter in password):
        raise UsageError("The password has a control character, which nobody could type. Give it as UTF-8.")
    print(passwords.make_hash(password))


def _typed_twice() -> str:
    password = getpass.getpass("Password: ")
    if getpass.getpass("Again: ") != password:
        raise UsageError("The two passwords differ.")
    return password


def _piped() -> str:
    try:
        return sys.stdin.buffer.readline().decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise UsageError("The password is not UTF-8.") from None
