"""The command line and the environment with which child Python processes are started."""

import os
import sys
from pathlib import Path

# SimpleITK, OpenMP and BLAS read these once, when they load.
THREAD_VARIABLES = (
    "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
)


def python_command(*arguments: str) -> list[str]:
    """Return the command that runs this interpreter, without adding the working or script folder to its import path."""
    return [sys.executable, "-P", *arguments]


def child_environment(threads: int, scratch: str) -> dict[str, str]:
    """Return our environment for a child that imports as we do, uses `threads` threads and has `scratch` as TMPDIR."""
    import_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    return os.environ | dict.fromkeys(THREAD_VARIABLES, str(threads)) | {"TMPDIR": scratch, "PYTHONPATH": import_path}
