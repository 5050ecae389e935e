"""Makes each shared part of the outputs once, whichever thread asks for it first."""

from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any, TypeVar

Part = TypeVar("Part")


class Once:
    """A cache whose entries are made by the first thread that asks, while any other waits for that entry alone."""

    def __init__(self) -> None:
        self._locks: dict[Hashable, Lock] = {}
        self._parts: dict[Hashable, Any] = {}

    def __call__(self, key: Hashable, make: Callable[[], Part]) -> Part:
        """Return what `make` returned when `key` was first asked for. If it raises, the next caller tries again."""
        with self._locks.setdefault(key, Lock()):
            if key not in self._parts:
                self._parts[key] = make()
            return self._parts[key]
