"""Calls a function in a single-threaded child process, beside the caller's own work.

ANTs needs both: it holds the interpreter's lock, and repeats its result only on one thread, which has to be set
before it loads. A plain subprocess also works where `multiprocessing` does not: in a Dask worker, or under a script
without a main guard.
"""

import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from pipeline.findings import Refusal
from pipeline.runtime.subprocesses import child_environment, python_command

Outcome = TypeVar("Outcome")


@contextmanager
def in_background(function: Callable[..., Outcome], *arguments: Any) -> Iterator[Callable[[], Outcome]]:
    """Start `function(*arguments)` in a child process, and yield a function that waits for its return value.

    Waiting raises the child's `Refusal`, or `RuntimeError` if it failed otherwise. Leaving the block kills the child.
    """
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "call").write_bytes(pickle.dumps((function, arguments)))
        environment = child_environment(threads=1, scratch=name)
        with (folder / "log").open("wb") as log:
            command = python_command("-m", __name__, name)
            child = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

        def outcome() -> Outcome:
            if child.wait():
                output = (folder / "log").read_text(errors="replace")[-2000:]
                raise RuntimeError(f"{function.__name__} ended with status {child.returncode}: {output}")
            value = pickle.loads((folder / "outcome").read_bytes())
            if isinstance(value, Refusal):
                raise value
            return value

        try:
            yield outcome
        finally:
            child.kill()
            child.wait()


def _run_call(folder: Path) -> None:
    function, arguments = pickle.loads((folder / "call").read_bytes())
    try:
        value = function(*arguments)
    except Refusal as refusal:
        value = refusal
    (folder / "outcome").write_bytes(pickle.dumps(value))


if __name__ == "__main__":
    _run_call(Path(sys.argv[1]))
