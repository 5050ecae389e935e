"""Reads one session of a BIDS data set: its T1, its diffusion runs, and what fmap/ holds for them."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.core.scans import FieldMap, Scans
from pipeline.findings import Finding, Refusal, UsageError, note, refused, review
from pipeline.image import Image
from pipeline.io.gradient_files import read_sidecar
from pipeline.io.nifti import load_image, load_scans

HZ_PER_UNIT = {"Hz": 1.0, "rad/s": 1 / (2 * np.pi), "T": 42.577478e6}
# The echoes of a field map are a few milliseconds apart. More means that the times are not in seconds.
MAX_ECHO_GAP_S = 0.05
# The spaces of a derivative that keep the patient's own size and shape.
_NATIVE_SPACES = {"space-ACPC", "space-T1w", "space-orig", "space-individual", "space-scanner"}
LOOKS_PREPROCESSED = review(
    "preprocessed_twice",
    "The diffusion's file name says that it is preprocessed, and it was denoised and corrected again. "
    "Run it with --preprocessed.",
)


def find_session(folder: Path) -> Path | None:
    """Return the BIDS session that `folder` is or holds, or None. Raises `UsageError` if it holds several."""
    folder = Path(os.path.abspath(folder))  # noqa: PTH100  resolve() would follow a link out of the data set
    levels = ("", "ses-*/", "sub-*/", "sub-*/ses-*/")
    found = {
        kind: {image.parents[1] for level in levels for image in folder.glob(f"{level}{kind}/sub-*.nii*")}
        for kind in ("dwi", "anat")
    }
    sessions = sorted(found["dwi"] or found["anat"])
    if len(sessions) > 1:
        raise UsageError(
            f"{folder} holds {len(sessions)} BIDS sessions. Give one, such as {sessions[0]}, or use batch."
        )
    return sessions[0] if sessions else None


def load_session(folder: Path, workdir: Path) -> Scans:
    """Return the scans of the session in `folder`, which holds anat/ and dwi/.

    The run with the most volumes is the main series. Inherited sidecars and gradient files are gathered in `workdir`.
    Raises `Refusal` if the T1 or the diffusion is missing, and `Refusal` or `UsageError` as `load_scans` does.
    """
    t1s, runs = _t1s(folder), session_images(folder / "dwi", "dwi")
    lacking = [
        refused(
            code, f"This session has no {pattern}. Images of another session or in a template's space are never used."
        )
        for code, pattern, found in (("no_t1", "anat/*_T1w.nii", t1s), ("no_diffusion", "dwi/*_dwi.nii", runs))
        if not found
    ]
    if lacking:
        raise Refusal(*lacking)
    t1, findings = _choose_t1(t1s)
    main = max(runs, key=_count_volumes)
    if "desc-preproc" in _parts(main):
        findings.append(LOOKS_PREPROCESSED)
    reversed_b0s = [image for image in session_images(folder / "fmap", "epi") if _is_intended_for(image, main)]
    companions = [*(run for run in runs if run != main), *reversed_b0s]
    scans = load_scans(t1, _gather_files(main, workdir), [_gather_files(image, workdir) for image in companions])
    try:
        field_map = _field_map(folder / "fmap", main)
    except (UsageError, Refusal) as cause:
        field_map = None
        findings.append(note("series_unused", f"The field map was not used. {str(cause).replace(f'{folder}/', '')}"))
    return replace(scans, field_map=field_map, findings=(*scans.findings, *findings))


def session_t1(folder: Path) -> Path | None:
    """Return the T1 that `load_session` takes from this session, or None if it has none."""
    t1s = _t1s(folder)
    return _choose_t1(t1s)[0] if t1s else None


def inherited_files(image: Path, extension: str, suffix: str | None = None) -> list[Path]:
    """Return the files of this extension that apply to `image` by BIDS inheritance, the most general first.

    They have the image's own suffix, unless another is given, such as `events`.
    """
    entities, suffix = _parts(image)[:-1], suffix or _parts(image)[-1]
    levels = image.parents[: 4 if image.parents[1].name.startswith("ses-") else 3]
    found = (
        file
        for level in reversed(levels)
        for file in sorted(level.glob(f"*{suffix}{extension}"), key=lambda file: len(file.name))
    )
    return [file for file in found if _parts(file)[-1] == suffix and set(_parts(file)[:-1]) <= set(entities)]


def _parts(file: Path) -> list[str]:
    return file.name.partition(".")[0].split("_")


def session_images(folder: Path, suffix: str) -> list[Path]:
    """Return the magnitude images with this suffix that are in the patient's own space, in the order of runs."""
    found = (image for extension in (".nii", ".nii.gz") for image in folder.glob(f"sub-*_{suffix}{extension}"))
    images = (image for image in found if not {"part-phase", "part-real", "part-imag"} & set(_parts(image)))
    images = (image for image in images if not _is_in_template_space(image))
    return sorted(images, key=lambda image: [(len(part), part) for part in _parts(image)])  # run-10 follows run-9


def _is_in_template_space(image: Path) -> bool:
    """Return whether the image was warped onto a template, so that its distances are not the patient's."""
    return any(part.startswith("space-") and part not in _NATIVE_SPACES for part in _parts(image))


def _t1s(folder: Path) -> list[Path]:
    """Return the session's T1s, or else the subject's preprocessed T1, which QSIPrep keeps above the sessions."""
    above = session_images(folder.parent / "anat", "T1w") if folder.name.startswith("ses-") else []
    return session_images(folder / "anat", "T1w") or [image for image in above if "desc-preproc" in _parts(image)]


def _choose_t1(images: list[Path]) -> tuple[Path, list[Finding]]:
    """Choose the last T1 without contrast agent, since a scan is repeated when the one before it was poor."""
    chosen = max(reversed(images), key=lambda image: "_ce-" not in image.name)
    which = "_".join(part for part in _parts(chosen) if not part.startswith("sub-"))
    message = f"Of {len(images)} T1s, {which} was used. Take the others out of the session to choose another."
    return chosen, [note("several_t1", message)] if len(images) > 1 else []


def _count_volumes(image: Path) -> int:
    import nibabel
    from nibabel.filebasedimages import ImageFileError

    try:
        return int(np.prod(nibabel.load(image).shape[3:]))
    except (OSError, EOFError, ValueError, ImageFileError):
        return 0  # loading it will say what is wrong


def _sidecar(image: Path) -> dict[str, Any]:
    return {key: value for file in inherited_files(image, ".json") for key, value in read_sidecar(file).items()}


def _gather_files(image: Path, workdir: Path) -> Path:
    """Return a path with all the image's files beside it: its own, or a link in `workdir` if it inherits some."""
    stem = "_".join(_parts(image))
    files = {extension: inherited_files(image, extension) for extension in (".json", ".bval", ".bvec")}
    if all(file == image.with_name(stem + extension) for extension, found in files.items() for file in found):
        return image
    (workdir / f"{stem}.json").write_text(json.dumps(_sidecar(image)))
    for extension in (".bval", ".bvec"):
        if files[extension]:
            (workdir / f"{stem}{extension}").symlink_to(files[extension][-1].absolute())
    (workdir / image.name).symlink_to(image.absolute())
    return workdir / image.name


def _is_intended_for(image: Path, dwi: Path) -> bool:
    """Return whether an fmap/ image is meant for this run. One for another run may have had another shim."""
    sidecar = _sidecar(image)
    identifiers, sources = _as_set(sidecar.get("B0FieldIdentifier")), _as_set(_sidecar(dwi).get("B0FieldSource"))
    if identifiers and sources:
        return bool(identifiers & sources)
    intended = _as_set(sidecar.get("IntendedFor"))
    return not intended or any(_parts(Path(target)) == _parts(dwi) for target in intended)


def _as_set(value: Any) -> set[str]:
    return {str(item) for item in (value if isinstance(value, list) else [value]) if item}


def _field_map(folder: Path, dwi: Path) -> FieldMap | None:
    maps = [
        image
        for kind in ("phase1", "phasediff", "fieldmap")
        for image in session_images(folder, kind)
        if _is_intended_for(image, dwi)
    ]
    if not maps:
        return None
    path, kind = maps[-1], _parts(maps[-1])[-1]
    sidecar, field = _sidecar(path), _load_volume(path)
    magnitude = _load_volume(_sibling(path, "magnitude" if kind == "fieldmap" else "magnitude1")).on(field.grid)
    if kind == "fieldmap":
        if str(sidecar.get("Units")) not in HZ_PER_UNIT:
            raise UsageError(f"Its sidecar needs Units: one of {', '.join(HZ_PER_UNIT)}.")
        hz = field.with_data(field.data * np.float32(HZ_PER_UNIT[sidecar["Units"]]))
        return FieldMap(hz, magnitude, sign_is_known=not str(sidecar.get("Manufacturer")).startswith("GE"))
    cycles, echoes_s = _phase_in_cycles(field), [sidecar.get("EchoTime1"), sidecar.get("EchoTime2")]
    if kind == "phase1":
        second = _sibling(path, "phase2")
        cycles = _phase_in_cycles(_load_volume(second).on(field.grid, order=0)) - cycles
        echoes_s = [sidecar.get("EchoTime"), _sidecar(second).get("EchoTime")]
    wrap_hz = 1 / _echo_gap_s(*echoes_s)
    return FieldMap(field.with_data((cycles - np.round(cycles)) * np.float32(wrap_hz)), magnitude, wrap_hz)


def _sibling(image: Path, suffix: str) -> Path:
    for other in session_images(image.parent, suffix):
        if _parts(other)[:-1] == _parts(image)[:-1]:
            return other
    raise UsageError(f"Its {suffix} image is missing.")


def _load_volume(path: Path) -> Image:
    image = load_image(path, "the field map")
    if image.data.ndim != 3:
        raise UsageError("One of its files holds several volumes.")
    return image


def _phase_in_cycles(phase: Image) -> np.ndarray:
    """Return the phase in cycles.

    It is stored in radians or in a scanner's own units. In the latter, noise outside the head fills the whole range.
    """
    low, high = float(phase.data.min()), float(phase.data.max())
    if high - low <= 2.01 * np.pi:
        return phase.data / np.float32(2 * np.pi)
    full = 2 ** np.ceil(np.log2(high - low))
    if high - low < 0.9 * full:
        raise UsageError("Its phase is neither in radians nor in a scanner's units.")
    return (phase.data - (full / 2 if low >= 0 else 0)) / np.float32(full)


def _echo_gap_s(first: Any, second: Any) -> float:
    if not all(type(time) in (int, float) for time in (first, second)) or not 0 < second - first < MAX_ECHO_GAP_S:
        raise UsageError("Its sidecar needs two rising echo times, in seconds.")
    return float(second - first)
