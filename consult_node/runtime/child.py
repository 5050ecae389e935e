"""Runs one function in a child process, within limits on time and memory that count everything it starts."""

import json
import os
import pickle
import select
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any

import psutil

from pipeline.runtime.subprocesses import child_environment, python_command

RUN_JOB = "consult_node.job:run_job"
POLL_SECONDS = 0.25


class End(StrEnum):
    """The way in which a child process ended."""

    FINISHED = "finished"
    USAGE = "usage"  # it raised UsageError
    CRASHED = "crashed"
    OUT_OF_TIME = "out_of_time"
    OUT_OF_MEMORY = "out_of_memory"
    CANCELLED = "cancelled"


@dataclass(frozen=True)
class Outcome:
    """How a child process ended, and what it returned or what went wrong."""

    end: End
    detail: str = ""  # what it returned, as text, or what went wrong. Never an arbitrary exception's message.


@dataclass(frozen=True)
class Bounds:
    """The time, memory and threads that a child process may use."""

    seconds: float
    memory_gib: float
    threads: int


def run_in_child(
    function: str,
    argument: Any,
    bounds: Bounds,
    *,
    log: Path,
    compiled: Path | None = None,
    progress: Callable[[str], None] = lambda step: None,
    cancelled: Callable[[], bool] = lambda: False,
) -> Outcome:
    """Call `function` ("module:name") as `name(argument, progress)` in a child process, and return how it ended.

    No process that it starts outlives this call or this process. Its output goes to `log`, and its temporary files
    beside that. `compiled` is a folder for compiled code and font lists, used if their usual folders cannot be written.
    """
    with tempfile.TemporaryDirectory(prefix="scratch-", dir=log.parent, ignore_cleanup_errors=True) as scratch:
        call = Path(scratch, "call.pickle")
        call.write_bytes(pickle.dumps(argument))
        with log.open("ab") as output:
            process = subprocess.Popen(
                python_command("-m", "consult_node.runtime.child_main", function, str(call)),
                stdin=subprocess.PIPE,  # never written: its closing tells the child that we are gone
                stdout=subprocess.PIPE,
                stderr=output,
                env=_environment(bounds.threads, scratch, compiled),
                start_new_session=True,
            )
        with process:
            try:
                return _watch(process, bounds, progress, cancelled)
            finally:
                _kill_tree(process.pid)


def _environment(threads: int, scratch: str, compiled: Path | None) -> dict[str, str]:
    environment = child_environment(threads, scratch) | {"NUMBA_NUM_THREADS": str(threads)}
    if compiled and not os.access(Path(__file__).parent, os.W_OK):
        environment.setdefault("NUMBA_CACHE_DIR", str(compiled / "numba"))
    if compiled and not os.access(environment.get("HOME", ""), os.W_OK):
        environment.setdefault("MPLCONFIGDIR", str(compiled / "matplotlib"))
        environment.setdefault("XDG_CACHE_HOME", str(compiled))
    return environment


def _watch(
    process: subprocess.Popen[bytes], bounds: Bounds, progress: Callable[[str], None], cancelled: Callable[[], bool]
) -> Outcome:
    deadline = time.monotonic() + bounds.seconds
    for message in _messages(process):
        if "end" in message:
            return Outcome(End(message["end"]), message["detail"])
        if "step" in message:
            progress(message["step"])
        if cancelled():
            return Outcome(End.CANCELLED)
        if time.monotonic() > deadline:
            return Outcome(End.OUT_OF_TIME, f"it ran for longer than {bounds.seconds:g} s")
        if _exceeds_memory(process.pid, bounds.memory_gib * 2**30):
            return Outcome(End.OUT_OF_MEMORY, f"it needed more than {bounds.memory_gib:g} GiB")
    status = process.wait()
    return Outcome(End.CRASHED, f"signal {-status}, {signal.strsignal(-status)}" if status < 0 else f"exit {status}")


def _messages(process: subprocess.Popen[bytes]) -> Iterator[dict[str, str]]:
    """Yield the child's messages until it has ended, and an empty one for each poll that finds none."""
    assert process.stdout
    pipe, unread = process.stdout.fileno(), b""
    poller = select.poll()
    poller.register(pipe, select.POLLIN)
    while True:
        ended = process.poll() is not None
        data = os.read(pipe, 65536) if poller.poll(POLL_SECONDS * 1000) else b""
        *lines, unread = (unread + data).split(b"\n")
        yield from map(json.loads, lines)
        if not data:
            if ended:
                return
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.01)  # a closed pipe is always ready: do not spin on it
            yield {}


def _tree(pid: int) -> list[psutil.Process]:
    with suppress(psutil.Error):
        root = psutil.Process(pid)
        return [root, *root.children(recursive=True)]
    return []


def _exceeds_memory(pid: int, limit_bytes: float) -> bool:
    """Return whether a process tree is over the limit.

    RSS is quick to read but counts shared pages twice, so an excess is confirmed with the slower PSS.
    """
    tree = _tree(pid)
    return (
        _total(tree, lambda member: member.memory_info().rss) > limit_bytes
        and _total(tree, _proportional_size) > limit_bytes
    )


def _proportional_size(member: psutil.Process) -> int:
    memory = member.memory_full_info()
    return getattr(memory, "pss", memory.rss)


def _total(tree: list[psutil.Process], measure: Callable[[psutil.Process], int]) -> int:
    total = 0
    for member in tree:
        with suppress(psutil.Error):
            total += measure(member)
    return total


def _kill_tree(pid: int) -> None:
    members = _tree(pid)  # also finds those that have left the process group
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(pid, signal.SIGKILL)
    for member in members:
        with suppress(psutil.Error):
            member.kill()
