"""Calls a function in a single-threaded child process, beside the caller's own work.

ANTs needs both: it holds the interpreter's lock, and repeats its result only on one thread, which has to be set
before it loads. A plain subprocess also works where `multiprocessing` does not: in a Dask worker, or under a script
without a main guard.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from pipeline.findings import Refusal

Outcome = TypeVar("Outcome")
ONE_THREAD = dict.fromkeys(
    ("ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)


@contextmanager
def in_background(function: Callable[..., Outcome], *arguments: Any) -> Iterator[Callable[[], Outcome]]:
    """Gives a function that waits for the outcome. Leaving the block ends the child."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "call").write_bytes(pickle.dumps((function, arguments)))
        environment = os.environ | ONE_THREAD | {"TMPDIR": name, "PYTHONPATH": os.pathsep.join(sys.path)}
        with (folder / "log").open("wb") as log:
            command = [sys.executable, "-P", "-m", __name__, name]
            child = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

        def outcome() -> Outcome:
            if child.wait():
                said = (folder / "log").read_text(errors="replace")[-2000:]
                raise RuntimeError(f"{function.__name__} ended with status {child.returncode}: {said}")
            value = pickle.loads((folder / "outcome").read_bytes())
            if isinstance(value, Refusal):
                raise value
            return value

        try:
            yield outcome
        finally:
            child.kill()
            child.wait()


def _answer(folder: Path) -> None:
    function, arguments = pickle.loads((folder / "call").read_bytes())
    try:
        value = function(*arguments)
    except Refusal as refusal:
        value = refusal
    (folder / "outcome").write_bytes(pickle.dumps(value))


if __name__ == "__main__":
    _answer(Path(sys.argv[1]))
