"""The job of the `fmri` command: reads one BOLD run and its T1, and writes the map, the ROIs and fmri.json."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from consult_node.functional.bold_picture import draw_map
from dicom_profiles.intake.bold import load_bold_dicom
from pipeline.findings import Finding, Refusal, UsageError, refused, status_of
from pipeline.functional.events import read_timing
from pipeline.functional.mapping import map_vision
from pipeline.functional.maps.model import check_timing
from pipeline.functional.maps.rois import ROI_NAMES, on_grid
from pipeline.functional.series.scan import BoldRun, BoldScan, load_bold
from pipeline.image import Image
from pipeline.io.nifti import load_image
from pipeline.preparation import load_anatomy
from pipeline.runtime.progress import Progress, Steps

FMRI_FILE, PICTURE_FILE = "fmri.json", "fmri.png"
FORMAT = 1
_OUTPUTS = (FMRI_FILE, PICTURE_FILE, *(f"{name}.nii.gz" for name in ("z", "bold_mean", *ROI_NAMES)))


def run_fmri(
    t1: Path,
    bold: Path,
    events: Path,
    paradigm: str,
    out: Path,
    cache: Path | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Analyse a BOLD run, given as NIfTI or DICOM, write its files to the folder `out`, and return fmri.json's content.

    `cache` keeps the T1's processing, and may be that of `run`. Raises `UsageError` for a wrong file or call, and then
    writes no file. Raises `Refusal` if the run cannot be used, and then writes fmri.json alone.
    """
    timing, step = read_timing(events, paradigm), Steps(progress)
    with _staging_folder(out) as name, TemporaryDirectory() as workdir:
        staging = Path(name)
        try:
            step("reading the series")
            t1_image, run = _load_t1(t1), BoldRun(_load_scan(bold, Path(workdir)), timing)
            check_timing(timing, run.scan.times_s)  # before the slow steps
            step("anatomy")
            anatomy = load_anatomy(t1_image, cache)
            found = map_vision(run, anatomy, step)
        except Refusal as refusal:
            _publish(staging, out, _document(paradigm, refusal.findings, [], {}, step))
            raise
        step("images")
        for key, image in {"z": found.z, "bold_mean": found.mean, **found.rois}.items():
            on_grid(image, t1_image.grid).save(staging / f"{key}.nii.gz")
        draw_map(found, anatomy, staging / PICTURE_FILE)
        document = _document(paradigm, [*anatomy.findings, *found.findings], list(found.rois), found.measures, step)
        _publish(staging, out, document)
    return document


def _load_t1(path: Path) -> Image:
    image = load_image(path, "the T1")
    if image.data.ndim != 3:
        raise Refusal(refused("no_t1", f"The T1's file holds {image.data.shape[3]} volumes. Give one 3D T1."))
    return image


def _load_scan(path: Path, workdir: Path) -> BoldScan:
    is_nifti = path.name.lower().endswith((".nii", ".nii.gz", ".hdr", ".img"))
    return load_bold(path) if is_nifti else load_bold_dicom([path], workdir)


def _document(
    paradigm: str, findings: Sequence[Finding], rois: list[str], measures: dict[str, float], step: Steps
) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "status": status_of(findings),
        "paradigm": paradigm,
        "findings": [asdict(finding) for finding in findings],
        "regions": sorted(rois),
        "measures": measures,
        "seconds": step.seconds(),
    }


def _staging_folder(out: Path) -> TemporaryDirectory[str]:
    try:
        if not (out / FMRI_FILE).exists() and (taken := [name for name in _OUTPUTS if (out / name).exists()]):
            raise UsageError(f"{out} holds a {taken[0]} that is not from an earlier run. Choose another folder.")
        out.mkdir(parents=True, exist_ok=True)
        return TemporaryDirectory(prefix=".partial-", dir=out)
    except OSError as error:
        raise UsageError(f"The result cannot be written to {out}: {error.strerror}.") from error


def _publish(staging: Path, out: Path, document: dict[str, Any]) -> None:
    """Replace all of an earlier run's files, so that none of its ROIs stays. fmri.json leaves first and comes last."""
    text = json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
    (staging / FMRI_FILE).write_text(text, encoding="utf-8")
    for name in _OUTPUTS:
        (out / name).unlink(missing_ok=True)
    for name in reversed(_OUTPUTS):
        if (staging / name).exists():
            (staging / name).rename(out / name)
