"""The simulated studies that validation shares. Each goes from DICOM to SEG through the product's own job.

    python -m benchmarks.validation.studies [NAME ...] [--again]

The work is cached under .work/validation. `--again` repeats the jobs, reusing any preprocessing that is still valid.
"""

import argparse
import json
import pickle
import shutil
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from benchmarks.support.real import WORK, cached_preparation
from consult_node.job import run_job
from consult_node.request import JobRequest
from dicom_profiles.synthetic import write_study
from pipeline.image import Image
from pipeline.options import Options
from pipeline.preparation import Preparation
from pipeline.side import Side
from pipeline.simulation import Artefacts, Cyst, Head, Loop, Pose, Protocol, Truth, simulate


@dataclass(frozen=True)
class SimulatedStudy:
    """The settings of one simulated study. Its DICOM files and its result are made on first use, and cached."""

    name: str
    head: Head
    protocol: Protocol
    artefacts: Artefacts = field(default_factory=Artefacts)
    seed: int = 0
    pose: Pose = field(default_factory=Pose)
    form: str = "siemens-mosaic"
    t1_order: str = "sagittal"
    anatomy_of: str | None = None  # an earlier study with the very same T1

    @property
    def folder(self) -> Path:
        """The folder in which the study is cached."""
        return WORK / "validation" / self.name

    @property
    def shells(self) -> int:
        """The number of diffusion shells."""
        return len(self.protocol.shells)

    @cached_property
    def truth(self) -> Truth:
        """The simulation's ground truth."""
        self.dicom()
        return pickle.loads((self.folder / "truth.pickle").read_bytes())

    def result(self, again: bool = False) -> Path:
        """Return the result folder, after running the job if there is none or if `again` is set."""
        out, cache = self.folder / "out", self.folder / "cache"
        if again or not (out / "result.json").exists():
            dicom = self.dicom()
            if self.anatomy_of and not cache.exists():
                earlier = STUDIES[self.anatomy_of].result().parent / "cache"
                shutil.copytree(earlier, cache, ignore=shutil.ignore_patterns("*.preparation"))
            run_job(JobRequest(out, (dicom,), profiles=("pacs",), options=Options(cache=cache)))
        return out

    def summary(self) -> dict:
        """Return the content of the study's result.json."""
        return json.loads((self.result() / "result.json").read_text())

    def preparation(self) -> Preparation:
        """Return the preprocessing that the study's job cached."""
        self.result()
        return cached_preparation(self.folder / "cache")

    def t1(self) -> Image:
        """Return the T1 from the study's result folder."""
        return Image.load(self.result() / "images" / "t1.nii.gz")

    def dicom(self) -> Path:
        """Return the folder of the study's DICOM files, after simulating them if need be."""
        if not (self.folder / "truth.pickle").exists():
            self._write()
        return self.folder / "dicom"

    def _write(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        simulation = simulate(self.head, self.protocol, self.artefacts, self.seed, pose=self.pose)
        scans = replace(simulation.scans, t1=STUDIES[self.anatomy_of].t1()) if self.anatomy_of else simulation.scans
        write_study(scans, self.folder / "dicom", form=self.form, t1_order=self.t1_order)
        (self.folder / "truth.pickle").write_bytes(pickle.dumps(simulation.truth))


ONE_SHELL = replace(Protocol.single_shell(30), reverse_b0s=2)
THREE_SHELLS = replace(Protocol.short_three_shell(), reverse_b0s=2)
CLINICAL = replace(Protocol.clinical(), reverse_b0s=2)
FIELD_MAPPED = replace(Protocol.single_shell(30), field_map=True)


def _plain(name: str, seed: int, left_mm: float, right_mm: float, protocol: Protocol, **more) -> SimulatedStudy:
    """Return a study of the template's own head, with loops of varied shape and no artefact but noise."""
    head = replace(Head.varied(seed, left_mm, right_mm, warp_mm=0), scale=(1, 1, 1), realistic_stem=True)
    return SimulatedStudy(name, head, protocol, seed=seed, **more)


def _hard(name: str, seed: int, left_mm: float, right_mm: float, protocol: Protocol, **more) -> SimulatedStudy:
    """Return a study of a warped, tilted head, with motion, eddy currents, distortion and a bias field."""
    pose = Pose(((-1) ** seed * 9, 4, (-1) ** (seed // 2) * 6), (3, -8, 12))
    head = replace(Head.varied(seed, left_mm, right_mm), realistic_stem=True)
    return SimulatedStudy(name, head, protocol, Artefacts.typical(seed), seed, pose, **more)


# The method's constants were tuned on these.
DEVELOPMENT = [
    _plain("plain-1", 11, 18, 32, ONE_SHELL),
    _hard("hard-1", 12, 34, 21, ONE_SHELL),
    _plain("plain-2", 13, 36, 24, THREE_SHELLS, anatomy_of="plain-1"),
    _hard("hard-2", 14, 19, 29, THREE_SHELLS, t1_order="axial"),
    _plain("plain-3", 15, 28, 22, ONE_SHELL, anatomy_of="plain-1"),
    _hard("hard-3", 16, 25, 31, FIELD_MAPPED, t1_order="coronal"),
    _plain("plain-4", 17, 20, 30, THREE_SHELLS, anatomy_of="plain-1"),
    _hard("hard-4", 18, 33, 26, CLINICAL),
]
# These were first run once the constants were fixed.
UNSEEN = [
    _plain("unseen-plain-1", 21, 35, 23, ONE_SHELL, anatomy_of="plain-1"),
    _hard("unseen-hard-1", 22, 20, 27, ONE_SHELL),
    _plain("unseen-plain-2", 23, 26, 18, THREE_SHELLS, anatomy_of="plain-1"),
    _hard("unseen-hard-2", 24, 31, 22, THREE_SHELLS),
]
_TWENTY = _plain("twenty-a", 31, 23, 29, Protocol.single_shell(20), anatomy_of="plain-1")
_INTACT = DEVELOPMENT[4]
VARIANTS = [
    _TWENTY,
    replace(_TWENTY, name="twenty-b", seed=32),
    replace(_INTACT, name="cyst", head=replace(_INTACT.head, cyst=Cyst(Side.LEFT)), anatomy_of=None),
    replace(_INTACT, name="hairpins", head=Head(Loop(22, 3), Loop(22, 2), realistic_stem=True)),
    _plain("twelve", 33, 22, 30, replace(Protocol.single_shell(12), voxel_mm=2.5), anatomy_of="plain-1"),
    _plain("poor", 34, 22, 30, replace(Protocol.single_shell(20), voxel_mm=3, snr=12), anatomy_of="plain-1"),
]
STUDIES = {study.name: study for study in DEVELOPMENT + UNSEEN + VARIANTS}


def main() -> None:
    """Run the named studies, or all, and print each one's tips beside the true ones."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(STUDIES))
    parser.add_argument("--again", action="store_true")
    arguments = parser.parse_args()
    for study in (STUDIES[name] for name in arguments.names or STUDIES):
        study.result(arguments.again)
        summary = study.summary()
        print(f"{study.name}: {summary['status']} in {summary['seconds']['total']:.0f} s", end="")
        for side, found in summary["optic_radiation"].items():
            measured = f"{found['ml_tp_mm']} {found['ml_tp_range_mm']}" if found else "null"
            print(f"; {side} {measured}, true {study.truth.side(Side(side)).ml_tp_mm:.1f}", end="")
        print(";", *(finding["code"] for finding in summary["findings"]), flush=True)


if __name__ == "__main__":
    main()
