"""Records one study of 10,000 and one of 100,000 instances in the ledger, and assembles each in a fresh process.

The headers are a tiny study's, repeated over 100 slice positions and more and more volumes. No files are written:
benchmarks.receive measures that.
"""

import math
import resource
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from consult_node.config.model import Limits, ListenerSettings
from consult_node.receive.assembly import Assembler
from consult_node.receive.spool import Caller, enter
from consult_node.store.ledger import Ledger, jobs
from dicom_profiles.intake import Header, read_header
from tests.consult_node.rig.studies import TinyStudy, write

SIZES = (10_000, 100_000)
SLICES = 100
MAX_TIME_RATIO = 15  # ten is linear; the rest allows for sorting, and for a cache that is outgrown
MAX_MIB = 1024


def headers(folder: Path, instances: int) -> Iterator[Header]:
    """Yield the headers of a study with a T1 and a diffusion series, and with this many instances in all."""
    study = TinyStudy(slices=1)
    t1, b0, weighted = (read_header(path) for path in write(study.instances[:3], folder))
    numbers = count(1)
    for volume in range(instances // SLICES):
        model = (t1, b0, weighted)[min(volume, 2)]
        (frame,) = model.frames
        if model is weighted:
            z = 1 - volume * SLICES / instances
            gradient = (math.sqrt(1 - z * z) * math.cos(2.4 * volume), math.sqrt(1 - z * z) * math.sin(2.4 * volume), z)
            frame = frame._replace(weighting=frame.weighting._replace(gradient=gradient))
        for index in range(SLICES):
            number = next(numbers)
            placed = frame._replace(position=(0.0, 0.0, 2.0 * index), order=(float(number),))
            yield model._replace(instance_uid=f"{model.series_uid}.{number}", instance_number=number, frames=(placed,))


def assemble(instances: int) -> tuple[float, float, float]:
    """Return the CPU seconds to record a study and to assemble it, and the peak memory in MiB."""
    with TemporaryDirectory() as folder:
        ledger, limits, started = Ledger(Path(folder, "ledger.sqlite")), Limits(), time.process_time()
        with ledger.write() as db:
            for header in headers(Path(folder), instances):
                enter(db, header, header.instance_uid, Caller("MR", "benchmark"), limits)
        recorded = time.process_time()
        Assembler(ledger, ListenerSettings(quiet_seconds=0)).poll()
        assembled = time.process_time()
        with ledger.read() as db:
            assert len(jobs.in_state(db, jobs.State.QUEUED)) == 1, "the study was not found complete"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return recorded - started, assembled - recorded, peak


def main() -> None:
    """Run the benchmark, and exit with status 1 if a target is missed."""
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        small, large = pool.map(assemble, SIZES)
    for size, (recording, assembling, peak) in zip(SIZES, (small, large), strict=True):
        print(f"{size:7,} instances: recorded in {recording:.2f} s, assembled in {assembling:.2f} s, {peak:.0f} MiB")
    recording, assembling = large[0] / small[0], large[1] / small[1]
    print(
        f"recording {recording:.1f}× and assembling {assembling:.1f}× as long (target about 10×, under {MAX_MIB} MiB)"
    )
    if max(recording, assembling) > MAX_TIME_RATIO or large[2] > MAX_MIB:
        raise SystemExit("A target was missed.")


if __name__ == "__main__":
    main()
