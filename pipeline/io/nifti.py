"""Reads a user's NIfTI files, and checks them before anything is computed from them."""

import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pipeline.core.gradient_table import MIN_DIRECTIONS, count_axes
from pipeline.core.scans import B0_THRESHOLD, DiffusionScan, Scans
from pipeline.findings import Finding, Refusal, UsageError, note, refused, review
from pipeline.image import Image
from pipeline.io.gradient_files import read_bvals, read_bvecs, read_sidecar
from pipeline.io.volume_checks import check_volumes

# 8 GiB as float32. 300 volumes at 1.25 mm are a little over half of it.
MAX_SERIES_VOXELS = 2**31
# Direction cosines are rounded. This is 0.06°, or 0.25 mm across a head.
COSINE_TOLERANCE = 1e-3
# Longer than any echo or readout time, and shorter than either would be in milliseconds.
_MAX_SECONDS = 1.0
_MM_PER_UNIT = {"meter": 1000.0, "micron": 0.001}
_UNUSABLE_ECHO_SPACING = note(
    "missing_attributes", "A sidecar's EffectiveEchoSpacing is not a number of seconds, so the readout time is unknown."
)

_T = TypeVar("_T")


def load_scans(t1: Path, dwi: Path, companions: Sequence[Path] = ()) -> Scans:
    """Return the scans in these files. Each diffusion file has its .bval, .bvec and any .json beside it.

    `companions` are extra series: more shells, repeats or the reverse series. One without gradient files is taken as b
    = 0.

    Raises `UsageError` for a file that cannot be read, and `Refusal` for images that cannot give a safe result.
    """
    findings: list[Finding] = []

    def attempt(load: Callable[[], _T]) -> _T | None:
        try:
            return load()
        except Refusal as refusal:
            findings.extend(refusal.findings)
            return None

    anatomy = attempt(lambda: _load_t1(t1))
    diffusion = attempt(lambda: _load_all_diffusion(dwi, companions, findings))
    if anatomy is None or diffusion is None:
        raise Refusal(*findings)
    return Scans(anatomy, diffusion[0], tuple(diffusion[1:]), findings=tuple(findings))


def load_image(path: Path, name: str) -> Image:
    """Return a 3D or 4D image as float32, with zero for values that are not finite.

    `name` is how findings refer to it. Raises `UsageError` if the file cannot be read as such an image, and `Refusal`
    if it is too large, is sheared, or has no certain orientation.
    """
    import nibabel
    from nibabel.filebasedimages import ImageFileError
    from nibabel.spatialimages import HeaderDataError

    if not path.is_file():
        raise UsageError(f"{path} is not a file." if path.exists() else f"{path} does not exist.")
    try:
        nifti = nibabel.load(path, mmap=False)
        if not isinstance(nifti, nibabel.Nifti1Pair) or nifti.get_data_dtype().kind not in "uif":
            raise UsageError(f"{path} is not a NIfTI image of real numbers.")
        if math.prod(nifti.shape) > MAX_SERIES_VOXELS:
            message = f"There are more than the limit of {MAX_SERIES_VOXELS:,} voxels in {name}. Give it as acquired."
            raise Refusal(refused("too_large", message))
        affine = _affine_of(nifti.header, name)
        data = nifti.get_fdata(dtype=np.float32)
    except (ImageFileError, HeaderDataError) as error:
        raise UsageError(f"{path} is not a NIfTI image.") from error
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise UsageError(
            f"{path} cannot be read to its end: it is cut short, corrupt or not readable by you."
        ) from error
    extra_axes = [size for size in data.shape[3:] if size != 1]
    if data.ndim < 3 or min(data.shape[:3]) < 2 or len(extra_axes) > 1:
        raise UsageError(f"{path} has the shape {data.shape}, which is neither a volume nor a series of volumes.")
    return Image(np.nan_to_num(data.reshape(*data.shape[:3], *extra_axes), copy=False, posinf=0, neginf=0), affine)


def _affine_of(header: Any, name: str) -> np.ndarray:
    """Return the recorded affine in millimetres. Without one nibabel would guess, and could swap left and right."""
    recorded = [affine for affine, code in (header.get_sform(coded=True), header.get_qform(coded=True)) if code]
    sides = {np.sign(np.linalg.det(affine)) if np.isfinite(affine).all() else 0 for affine in recorded}
    if sides not in ({1}, {-1}):
        cause = "has an sform and a qform that disagree on left and right" if sides == {1, -1} else "has no orientation"
        raise Refusal(refused("no_orientation", f"The file of {name} {cause}. Convert it again from DICOM."))
    axes = recorded[0][:3, :3] / np.linalg.norm(recorded[0][:3, :3], axis=0)
    if not np.allclose(axes.T @ axes, np.eye(3), atol=2 * COSINE_TOLERANCE):
        raise Refusal(refused("sheared_series", f"The axes of {name} are not at right angles. Give it as acquired."))
    scale = _MM_PER_UNIT.get(header.get_xyzt_units()[0], 1.0)
    return np.diag([scale, scale, scale, 1.0]) @ recorded[0]


def _load_t1(path: Path) -> Image:
    image = load_image(path, "the T1")
    if image.data.ndim != 3:
        message = (
            f"The T1's file holds {image.data.shape[3]} volumes. Give one 3D T1, and check the order of the files."
        )
        raise Refusal(refused("no_t1", message))
    return image


def _load_all_diffusion(main_path: Path, companions: Sequence[Path], findings: list[Finding]) -> list[DiffusionScan]:
    """Return the main scan and then the others, each checked against its own pixels."""
    paths = [main_path, *companions]
    for number, path in enumerate(paths):
        if path.resolve() in [earlier.resolve() for earlier in paths[:number]]:
            raise UsageError(f"{path} is given twice as diffusion.")
    scans, found = check_volumes(_load_diffusion(main_path, "the diffusion", findings))
    findings += found
    for number, path in enumerate(companions, 1):
        companion = _load_diffusion(path, f"companion {number}", findings, optional_table=True)
        checked, found = check_volumes(companion, scans[0])
        scans += checked
        findings += found
    if not scans[0].is_b0.any():
        scans = _with_b0_of_companion(scans, findings)
    _require_main_scan(scans[0], scans[1:])
    return scans


def _with_b0_of_companion(scans: list[DiffusionScan], findings: list[Finding]) -> list[DiffusionScan]:
    """Join a file of b0 volumes to a main scan that has none, if the sidecars prove that both are distorted alike."""
    main, *others = scans
    for b0 in others:
        same_grid = b0.image.grid.shape == main.image.grid.shape and np.allclose(
            b0.image.affine, main.image.affine, atol=0.01
        )
        ours, theirs = ((one.phase_axis, one.phase_sign, one.readout_s, one.echo_time_s) for one in (main, b0))
        if b0.is_b0.all() and same_grid and main.phase_sign and ours == theirs:
            message = (
                f"The diffusion has no b0 of its own, and is read as one scan with {b0.name}. If that was acquired "
                "apart from it, the receiver gain may differ, which would change FA and diffusivity."
            )
            image = main.image.with_data(np.concatenate([b0.image.data, main.image.data], axis=3))
            bvals, bvecs = np.r_[b0.bvals, main.bvals], np.r_[b0.bvecs, main.bvecs]
            joined, found = check_volumes(replace(main, image=image, bvals=bvals, bvecs=bvecs))
            findings += [review("series_joined", message), *found]
            return [*joined, *(other for other in others if other is not b0)]
    return scans


def _load_diffusion(path: Path, name: str, findings: list[Finding], optional_table: bool = False) -> DiffusionScan:
    image = load_image(path, name)
    if image.data.ndim == 3 and not optional_table:
        raise Refusal(refused("no_diffusion", "The diffusion file holds one volume. Give the whole raw series."))
    data = image.data.reshape(*image.grid.shape, -1)
    bval_path, bvec_path = _find_beside(path, ".bval", ".bvals"), _find_beside(path, ".bvec", ".bvecs")
    if bval_path and bvec_path:
        bvals = read_bvals(bval_path, data.shape[3])
        bvecs = read_bvecs(bvec_path, bvals, image.affine)
    elif optional_table and not bval_path and not bvec_path:
        findings.append(note("assumed_unweighted", f"Without gradient files, {name} is taken to be b = 0 throughout."))
        bvals, bvecs = np.zeros(data.shape[3]), np.zeros((data.shape[3], 3))
    else:
        lacking = " and no ".join(suffix for suffix, found in ((".bval", bval_path), (".bvec", bvec_path)) if not found)
        message = f"There is no {lacking} file beside {name}. Put both there, under the image's own name."
        raise Refusal(refused("no_gradients", message))

    if (bvals > B0_THRESHOLD).any() and not bvecs.any():
        raise Refusal(refused("no_gradients", f"Every vector of {name} is zero. Convert the raw series again."))
    acquisition = _acquisition(_find_beside(path, ".json"), data.shape, findings)
    return DiffusionScan(image.with_data(data), bvals, bvecs, name=name, **acquisition)


def _require_main_scan(scan: DiffusionScan, others: Sequence[DiffusionScan]) -> None:
    findings = []
    if (axes := count_axes(scan.bvecs)) < MIN_DIRECTIONS:
        message = (
            f"The diffusion has {axes} gradient directions with b-values in s/mm². Give at least {MIN_DIRECTIONS}."
        )
        findings.append(refused("no_diffusion", message + " The main diffusion file must come first." * bool(others)))
    if not scan.is_b0.any():
        message = "The diffusion has no b0 volume. Give it with its b = 0 images."
        if holders := " and ".join(other.name for other in others if other.is_b0.any()):
            message += f" Those in {holders} are not known to have its slices and phase encoding."
        findings.append(refused("no_b0", message))
    if findings:
        raise Refusal(*findings)


def _find_beside(image: Path, *suffixes: str) -> Path | None:
    plain = image.with_suffix("") if image.suffix.lower() in (".gz", ".bz2") else image
    candidates = (plain.with_suffix(written) for suffix in suffixes for written in (suffix, suffix.upper()))
    # The HCP and FSL keep data.nii.gz beside files that are called just bvals and bvecs.
    bare = [image.with_name(suffix[1:]) for suffix in suffixes if plain.stem == "data"]
    return next((candidate for candidate in (*candidates, *bare) if candidate.is_file()), None)


def _acquisition(path: Path | None, shape: tuple[int, ...], findings: list[Finding]) -> dict[str, Any]:
    """Return the fields of `DiffusionScan` that a BIDS sidecar holds."""
    sidecar = read_sidecar(path) if path else {}
    fields: dict[str, Any] = {}
    for key in ("PhaseEncodingAxis", "PhaseEncodingDirection"):
        if (direction := sidecar.get(key)) is None:
            continue
        if direction not in ("i", "j", "k", "i-", "j-", "k-"):
            raise UsageError(f"In {path}, {key} must be i, j or k, with or without a minus sign after it.")
        fields["phase_axis"] = "ijk".index(direction[0])
        if key == "PhaseEncodingDirection":
            fields["phase_sign"] = -1 if direction.endswith("-") else 1
    times = {"EstimatedTotalReadoutTime": "readout_s", "TotalReadoutTime": "readout_s", "EchoTime": "echo_time_s"}
    for key, field in times.items():
        if (seconds := sidecar.get(key)) is None:
            continue
        if type(seconds) not in (int, float) or not 0 < seconds <= _MAX_SECONDS:
            raise UsageError(f"In {path}, {key} must be a number of seconds, above 0 and at most {_MAX_SECONDS:g}.")
        fields[field] = float(seconds)
    spacing_s = sidecar.get("EffectiveEchoSpacing")
    if "readout_s" not in fields and "phase_axis" in fields and spacing_s is not None:
        readout_s = spacing_s * (shape[fields["phase_axis"]] - 1) if isinstance(spacing_s, float) else 0
        if 0 < readout_s <= _MAX_SECONDS:
            fields["readout_s"] = readout_s
        else:
            findings.append(_UNUSABLE_ECHO_SPACING)
    return fields
