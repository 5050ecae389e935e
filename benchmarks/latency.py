"""Measures the wait from a study's last image to its SEG in PACS, and how much PACS is sent.

A node that has just been installed is sent the T1 of `philips-2mm`, and the rest a minute later. PACS is DCMTK's
storescp, which takes every transfer syntax. The result is then compared with one that `run` computes from nothing.
"""

import argparse
import json
import os
import subprocess
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel
import numpy as np
from pydicom import dcmread
from pydicom.uid import SegmentationStorage

from benchmarks.run import COMMAND, cost_of
from benchmarks.support.real import WORK, real_study
from benchmarks.support.targets import Targets
from consult_node.actions import Actions
from consult_node.config.file import load_config
from consult_node.demo.loopback import free_port
from consult_node.operations.views import JobDetail
from consult_node.store.ledger import Ledger
from tests.consult_node.rig.nodes import write_config
from tests.consult_node.rig.peers import HOST, dcmtk, server, until

QUIET_SECONDS = 60
MAX_WAIT_SECONDS = 75
MAX_SENT_MB = 30
PATIENCE_SECONDS = 1800
# Without this, Nagle's algorithm would dominate DCMTK's times.
ENVIRONMENT = os.environ | {"TCP_NODELAY": "1"}


@contextmanager
def site(folder: Path, quiet_seconds: float) -> Iterator[Actions]:
    """Run storescp and a node whose numba cache is empty, and yield the node's actions once it has compiled."""
    port, log = free_port(), folder / "node.log"
    (folder / "pacs").mkdir()
    pacs = {"name": "pacs", "ae_title": "PACS", "host": HOST, "port": port}
    navigation = {"name": "navigation", "profile": "stealth", "folder": "navigation"}
    config_file = write_config(folder, pacs, navigation, listener={"quiet_seconds": quiet_seconds})
    config, environment = load_config(config_file), os.environ | {"NUMBA_CACHE_DIR": str(folder / "numba")}
    with (
        log.open("w") as output,
        server([dcmtk("storescp"), "+xa", "+B", "-od", folder / "pacs", port], port, env=ENVIRONMENT),
        server([*COMMAND, "serve", "--config", config_file], config.listener.port, env=environment, stderr=output),
        closing(Ledger(config.storage.path / "ledger.sqlite")) as ledger,
    ):
        until(lambda: "kernels_compiled" in log.read_text(), 0.5, PATIENCE_SECONDS)
        yield Actions(config, ledger)


def send_and_wait(actions: Actions, study: Path, ahead_seconds: float) -> JobDetail:
    """Send the T1 and later the rest, and return the job once PACS has all of its result."""

    def send(*folders: Path) -> None:
        address = ["-aec", "CONSULT", HOST, str(actions.config.listener.port)]
        subprocess.run([dcmtk("storescu"), *address, "--scan-directories", *folders], env=ENVIRONMENT, check=True)

    def delivered() -> JobDetail | None:
        job = actions.detail(actions.list_jobs().lines[0].job.id)
        is_over = job.job.finished and job.deliveries
        return job if is_over and all(one.state in ("delivered", "held") for one in job.deliveries) else None

    send(study / "t1")
    time.sleep(ahead_seconds)
    send(*(folder for folder in sorted(study.iterdir()) if folder.name != "t1"))
    return until(delivered, 0.5, PATIENCE_SECONDS)


def differences(early: Path, late: Path) -> list[str]:
    """Return the names of the images, tracts and measures in which two result folders differ."""

    def content(folder: Path) -> dict[str, object]:
        document = json.loads((folder / "result.json").read_text())
        found = {key: document[key] for key in ("status", "findings", "optic_radiation")}
        found |= {path.name: path.read_bytes() for path in folder.glob("tracts/*")}
        for path in folder.glob("images/*.nii.gz"):
            image = nibabel.Nifti1Image.from_filename(path)
            found[path.name] = (np.asanyarray(image.dataobj).tobytes(), image.affine.tobytes())
        return found | {"SEG": dcmread(next(folder.glob("dicom/pacs/segmentation/*"))).PixelData}

    one, other = content(early), content(late)
    return [name for name in one | other if one.get(name) != other.get(name)]


def check_pacs(targets: Targets, job: JobDetail, pacs: Path, quiet_seconds: float) -> None:
    """Check when the job's objects reached PACS, their size, and their pixels."""
    assert job.result_folder, f"The job is {job.job.state}."
    stored = {one.SOPInstanceUID: one for one in map(dcmread, job.result_folder.glob("dicom/pacs/*/*"))}
    files = sorted(pacs.iterdir(), key=lambda path: path.stat().st_mtime)
    received = {path: one for path in files if (one := dcmread(path)).SOPInstanceUID in stored}
    waits = {path: path.stat().st_mtime - job.study.last_arrival for path in received}
    seg = next(waits[path] for path, one in received.items() if one.SOPClassUID == SegmentationStorage)
    measured = f"{seg:.1f} s; the summary {sorted(waits.values())[1]:.1f} s, everything {max(waits.values()):.1f} s"
    targets.check(f"from the last image to the SEG at most {MAX_WAIT_SECONDS} s", measured, seg <= MAX_WAIT_SECONDS)
    first = min(waits.values())
    targets.check("the SEG comes first, and after the quiet period", f"{first:.1f} s", quiet_seconds <= first == seg)
    megabytes = sum(path.stat().st_size for path in files) / 1e6
    targets.check(
        f"at most {MAX_SENT_MB} MB sent", f"{megabytes:.1f} MB, {len(files)} objects", megabytes <= MAX_SENT_MB
    )
    same = sum(
        "PixelData" not in one or np.array_equal(one.pixel_array, stored[one.SOPInstanceUID].pixel_array)
        for one in received.values()
    )
    targets.check("PACS has every object, with the same pixels", f"{same} of {len(stored)}", same == len(stored))


def main() -> None:
    """Run the benchmark, and exit with status 1 if a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quiet", type=float, default=QUIET_SECONDS, help="the node's quiet period, in seconds")
    parser.add_argument("--ahead", type=float, help="how long the T1 is ahead; by default, one quiet period")
    arguments, targets, study = parser.parse_args(), Targets(), real_study("philips-2mm")
    with TemporaryDirectory(dir=WORK) as name:  # a real disk, which /tmp need not be
        folder = Path(name)
        with site(folder, arguments.quiet) as actions:
            compiled = set(folder.glob("numba/**/*.nbc"))
            job = send_and_wait(actions, study, arguments.quiet if arguments.ahead is None else arguments.ahead)
        for entry in map(json.loads, (folder / "node.log").read_text().splitlines()):
            if entry["event"].startswith(("early", "kernels")) or entry["event"] in ("started", "sent", job.job.state):
                print(entry.pop("time")[11:21], *list(entry.values())[1:])
        check_pacs(targets, job, folder / "pacs", arguments.quiet)
        late = sorted(path.name.partition("-")[0] for path in set(folder.glob("numba/**/*.nbc")) - compiled)
        targets.check("the study compiles no kernel", ", ".join(late) or f"{len(compiled)} were ready", not late)

        assert job.result_folder
        cost_of([*COMMAND, "run", study, "--out", folder / "late", "--profile", "pacs"])
        was_early = any("begun in the quiet period" in entry.detail for entry in job.audit)
        unequal = differences(job.result_folder, folder / "late") if was_early else ["nothing was computed early"]
        targets.check("computed early equals computed late", ", ".join(unequal) or "voxel for voxel", not unequal)
    targets.exit()


if __name__ == "__main__":
    main()
