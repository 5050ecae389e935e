"""Times the header summary of 10,000 and of 100,000 instances, and `inspect` and conversion on a real study."""

import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.support.real import real_study
from benchmarks.support.targets import Targets
from dicom_profiles.intake import Header, load_study, summarise_headers
from dicom_profiles.intake.parsing.header import Frame, Plane, Weighting

SLICES = 100
MAX_TIME_RATIO = 15  # ten is linear; the rest allows for sorting
PLANE = Plane(128, 128, (1.0, 0.0, 0.0, 0.0, 1.0, 0.0), (2.0, 2.0))


def stored_headers(instances: int) -> Iterator[str]:
    """Yield the headers of one single-frame diffusion series, in random order and as the ledger stores them."""
    random = np.random.default_rng(0)
    gradients = random.normal(size=(instances // SLICES, 3))
    gradients /= np.linalg.norm(gradients, axis=1, keepdims=True)
    for number in random.permutation(instances).tolist():
        volume, k = divmod(number, SLICES)
        weighting = Weighting(echo_ms=80.0, bvalue=1000.0 * bool(volume), gradient=tuple(gradients[volume].tolist()))
        frame = Frame((0.0, 0.0, 2.0 * k), PLANE, weighting, (volume, number))
        identity = (f"2.25.{10**38 + number}", "2.25.2", "2.25.1", "1.2.840.10008.5.1.4.1.1.4")
        yield Header(*identity, instance_number=number + 1, acquired=f"{number} 1", frames=(frame,)).to_json()


def summary_seconds(instances: int) -> float:
    """Return the CPU seconds that the header summary takes. Exit if the summary is wrong."""
    stored = list(stored_headers(instances))
    started = time.process_time()
    (series,) = summarise_headers(map(Header.from_json, stored)).series
    seconds = time.process_time() - started
    if (series.role, series.complete, series.instances) != ("diffusion", True, instances):
        raise SystemExit(f"The header summary is wrong: {series}")
    return seconds


def main() -> None:
    """Run the benchmark, and exit with status 1 if a target is missed."""
    small, large = summary_seconds(10_000), summary_seconds(100_000)
    targets, measured = Targets(), f"{small:.2f} and {large:.2f} s of CPU, {large / small:.1f}×"
    what = f"the summary of 100,000 headers takes at most {MAX_TIME_RATIO}× that of 10,000"
    targets.check(what, measured, large <= MAX_TIME_RATIO * small)
    print(f"peak memory of the process: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB")

    study = real_study("philips-2mm")
    started = time.perf_counter()
    subprocess.run([Path(sys.executable).with_name("consult-node"), "inspect", study], check=True, capture_output=True)
    seconds, cpu = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"inspect on philips-2mm: {seconds:.1f} s, and {cpu.ru_utime + cpu.ru_stime:.1f} s of CPU")
    with TemporaryDirectory() as workdir:
        started = time.process_time()
        load_study([study], Path(workdir))
        print(f"reading philips-2mm into images: {time.process_time() - started:.1f} s of CPU")
    targets.exit()


if __name__ == "__main__":
    main()
