"""The entry point of the child process that `consult_node.runtime.child` starts."""

import faulthandler
import json
import os
import pickle
import pkgutil
import signal
import sys
import traceback
from contextlib import suppress
from pathlib import Path

from pipeline.findings import UsageError
from pipeline.runtime.tuning import tune_for_analysis

NICENESS = 5  # the listener must answer while every core computes


def _die_with_parent() -> None:
    """Fork a watchdog that kills the whole process group when the parent's pipe closes.

    A thread could not do this, because compiled code may hold the interpreter's lock for minutes.
    """
    if os.fork() == 0:
        os.close(1)
        os.read(0, 1)
        os.killpg(0, signal.SIGKILL)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)


def _lower_priority() -> None:
    os.nice(NICENESS)
    with suppress(OSError):  # Linux only: when memory runs out, the kernel takes the job and not the node
        Path("/proc/self/oom_score_adj").write_text("500")


def main(function: str, call: str) -> None:
    """Call `function` with the argument pickled in the file `call`, and report its steps and its end as JSON lines."""
    # A service manager signals every process at once. The parent decides, or the stop would pass for a crash.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    _die_with_parent()
    _lower_priority()
    tune_for_analysis()
    faulthandler.enable()
    channel = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # whatever libraries print goes to the log

    def say(**message: str) -> None:
        sys.stdout.flush()
        channel.write(json.dumps(message) + "\n")

    try:
        returned = pkgutil.resolve_name(function)(pickle.loads(Path(call).read_bytes()), lambda step: say(step=step))
    except UsageError as error:
        say(end="usage", detail=str(error))
    except Exception as fault:
        with suppress(OSError):  # the disk may be full
            traceback.print_exc()
        say(end="crashed", detail=getattr(fault, "strerror", None) or type(fault).__name__)
    else:
        say(end="finished", detail=str(returned))


if __name__ == "__main__":
    main(*sys.argv[1:])
