"""Enters one study of 10,000 and one of 100,000 instances into the ledger, and assembles each in a fresh process.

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
MOST_TIMES_AS_LONG = 15  # "about ten", with room for sorting and for a cache that the larger study outgrows
MOST_MIB = 1024


def headers(folder: Path, instances: int) -> Iterator[Header]:
    study = TinyStudy(slices=1)
    t1, unweighted, weighted = (read_header(path) for path in write(study.instances[:3], folder))
    numbers = count(1)
    for volume in range(instances // SLICES):
        model = (t1, unweighted, weighted)[min(volume, 2)]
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
    """Processor seconds to enter and to assemble, and the peak of memory in MiB."""
    with TemporaryDirectory() as folder:
        ledger, limits, started = Ledger(Path(folder, "ledger.sqlite")), Limits(), time.process_time()
        with ledger.write() as db:
            for header in headers(Path(folder), instances):
                enter(db, header, header.instance_uid, Caller("MR", "benchmark"), limits)
        entered = time.process_time()
        Assembler(ledger, ListenerSettings(quiet_seconds=0)).sweep()
        assembled = time.process_time()
        with ledger.read() as db:
            assert len(jobs.in_state(db, jobs.State.QUEUED)) == 1, "the study was not found complete"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return entered - started, assembled - entered, peak


def main() -> None:
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        small, large = pool.map(assemble, SIZES)
    for size, (entering, assembling, peak) in zip(SIZES, (small, large), strict=True):
        print(f"{size:7,} instances: entered in {entering:.2f} s, assembled in {assembling:.2f} s, {peak:.0f} MiB")
    entering, assembling = large[0] / small[0], large[1] / small[1]
    print(f"entering {entering:.1f}× and assembling {assembling:.1f}× as long (target about 10×, under {MOST_MIB} MiB)")
    if max(entering, assembling) > MOST_TIMES_AS_LONG or large[2] > MOST_MIB:
        raise SystemExit("A target was missed.")


if __name__ == "__main__":
    main()
