"""What the worker's child processes do ahead of a job, which finds it in a cache or else does the work itself."""

from pathlib import Path
from tempfile import TemporaryDirectory

from consult_node.request import T1Request
from pipeline.findings import Refusal
from pipeline.runtime.progress import Progress


def process_t1(request: T1Request, progress: Progress) -> str:
    """Process a T1 into the study's cache, and say whether it was usable. Refusing it is left to the job."""
    from dicom_profiles.intake.study import load_t1
    from pipeline.preparation import load_anatomy

    try:
        with TemporaryDirectory() as workdir:
            t1 = load_t1(request.inputs, Path(workdir))
        load_anatomy(t1, request.cache)
    except Refusal:
        return "not usable"
    return "processed"


def compile_kernels(nothing: None, progress: Progress) -> str:
    """Compile the kernels of the default analysis into numba's cache, and build matplotlib's list of fonts."""
    import matplotlib.font_manager  # noqa: F401

    from pipeline.warm_up import compile_kernels

    compile_kernels()
    return "compiled"
