"""Calls a function in a single-threaded child process, beside the caller's own work.

ANTs needs both: it holds the interpreter's lock, and repeats its result only on one thread, which has to be set
before it loads. A plain subprocess also works where `multiprocessing` does not: in a Dask worker, or under a script
without a main guard.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Generic, TypeVar

from pipeline.findings import Refusal
from pipeline.runtime.subprocesses import child_environment, python_command

Outcome = TypeVar("Outcome")


class BackgroundCall(Generic[Outcome]):
    """A call that a child process is working on."""

    def __init__(self, child: subprocess.Popen[bytes], folder: Path) -> None:
        self._child, self._folder = child, folder

    def outcome(self) -> Outcome:
        """Wait for the return value. Raises the child's `Refusal`, or `RuntimeError` if it failed otherwise."""
        if self._child.wait():
            output = (self._folder / "log").read_text(errors="replace")[-2000:]
            raise RuntimeError(f"The child process ended with status {self._child.returncode}: {output}")
        value = pickle.loads((self._folder / "outcome").read_bytes())
        if isinstance(value, Refusal):
            raise value
        return value

    def interim(self) -> Any:
        """Wait for the value that the child passes to `report_interim`, or for its outcome if it passes none."""
        assert self._child.stdout
        return pickle.loads((self._folder / "interim").read_bytes()) if self._child.stdout.read(1) else self.outcome()

    def _begin(self, function: Callable[..., Outcome], arguments: tuple[Any, ...]) -> None:
        assert self._child.stdin
        (self._folder / "call").write_bytes(pickle.dumps((function, arguments)))
        self._child.stdin.close()


_waiting: ContextVar[BackgroundCall[Any] | None] = ContextVar("waiting", default=None)
_report: Callable[[Any], None] | None = None  # set in a child alone


@contextmanager
def in_background(function: Callable[..., Outcome], *arguments: Any) -> Iterator[BackgroundCall[Outcome]]:
    """Start `function(*arguments)` in a child process, and yield the call. Leaving the block kills the child."""
    with ExitStack() as stack:
        call = _waiting.get() or stack.enter_context(_start_child(()))
        _waiting.set(None)
        stack.callback(call._child.kill)
        call._begin(function, arguments)
        yield call


@contextmanager
def child_started_early(modules: Sequence[str]) -> Iterator[None]:
    """Start the child for the block's first `in_background` now, and have it import `modules` while it waits."""
    with _start_child(modules) as call:
        _waiting.set(call)
        try:
            yield
        finally:
            _waiting.set(None)


def report_interim(value: Any) -> None:
    """Hand a value to the caller of `in_background`, ahead of the outcome. Outside its child this does nothing."""
    if _report:
        _report(value)


@contextmanager
def _start_child(modules: Sequence[str]) -> Iterator[BackgroundCall[Any]]:
    with TemporaryDirectory() as name, (Path(name) / "log").open("wb") as log:
        command = python_command("-c", f"import {__name__}; {__name__}._serve()", name, *modules)
        environment = child_environment(threads=1, scratch=name)
        with subprocess.Popen(
            command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log
        ) as child:
            try:
                yield BackgroundCall(child, Path(name))
            finally:
                child.kill()


def _serve() -> None:
    global _report
    folder, signal = Path(sys.argv[1]), os.dup(1)
    os.dup2(2, 1)  # what libraries print goes to the log

    def report(value: Any) -> None:
        (folder / "interim").write_bytes(pickle.dumps(value))
        os.write(signal, b".")

    _report = report
    for module in sys.argv[2:]:
        import_module(module)
    sys.stdin.read()  # the parent closes it once the call is written
    function, arguments = pickle.loads((folder / "call").read_bytes())
    try:
        value = function(*arguments)
    except Refusal as refusal:
        value = refusal
    (folder / "outcome").write_bytes(pickle.dumps(value))
    os._exit(0)  # unloading torch and ANTs would keep the parent waiting
