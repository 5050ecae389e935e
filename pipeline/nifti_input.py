"""A user's NIfTI files, checked before anything is computed from them."""

import math
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pipeline.findings import Finding, Refusal, UsageError, note, refused, review
from pipeline.gradient_files import read_bvals, read_bvecs, read_sidecar
from pipeline.gradient_table import MIN_DIRECTIONS, count_axes
from pipeline.image import Image
from pipeline.scans import B0_THRESHOLD, DiffusionScan, Scans

# 8 GiB as float32. 300 volumes at 1.25 mm are a little over half of it.
MAX_SERIES_VOXELS = 2**31
# Direction cosines are rounded. This is 0.06°, or 0.25 mm across a head.
COSINE_TOLERANCE = 1e-3
# Longer than any echo or readout time, and shorter than either would be in milliseconds.
_MAX_SECONDS = 1.0
_MM_PER_UNIT = {"meter": 1000.0, "micron": 0.001}

_T = TypeVar("_T")


def load_scans(t1: Path, dwi: Path, companions: Sequence[Path] = ()) -> Scans:
    """Each diffusion file has its .bval, .bvec and, if there is one, .json beside it.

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
    main = attempt(lambda: _able_to_stand_alone(_load_diffusion(dwi, "the diffusion", findings)))
    if anatomy is None or main is None:
        raise Refusal(*findings)
    others = [
        _load_diffusion(path, f"companion {n}", findings, optional_table=True) for n, path in enumerate(companions, 1)
    ]
    return Scans(anatomy, main, tuple(others), findings=tuple(findings))


def load_image(path: Path, name: str) -> Image:
    """As float32, with values that are not finite as zero. `name` is how findings refer to it."""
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
        raise UsageError(f"{path} cannot be read to its end: it is cut short, corrupt or closed to you.") from error
    further = [size for size in data.shape[3:] if size != 1]
    if data.ndim < 3 or min(data.shape[:3]) < 2 or len(further) > 1:
        raise UsageError(f"{path} has the shape {data.shape}, which is neither a volume nor a series of volumes.")
    return Image(np.nan_to_num(data.reshape(*data.shape[:3], *further), copy=False, posinf=0, neginf=0), affine)


def _affine_of(header: Any, name: str) -> np.ndarray:
    """nibabel would make up an orientation where none is recorded, and that could swap left and right."""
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


def _load_diffusion(path: Path, name: str, findings: list[Finding], optional_table: bool = False) -> DiffusionScan:
    image = load_image(path, name)
    if image.data.ndim == 3 and not optional_table:
        raise Refusal(refused("no_diffusion", "The diffusion file holds one volume. Give the whole raw series."))
    data = image.data.reshape(*image.grid.shape, -1)
    bval_path, bvec_path = _beside(path, ".bval", ".bvals"), _beside(path, ".bvec", ".bvecs")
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

    traces = (bvals > B0_THRESHOLD) & ~bvecs.any(axis=1)
    if traces.any():
        if not bvecs.any():
            raise Refusal(refused("no_gradients", f"Every vector of {name} is zero. Convert the raw series again."))
        # A scanner derives one trace for each shell. More have lost their directions.
        report = note if traces.sum() <= len(set(bvals[traces])) else review
        findings.append(
            report("trace_volumes", f"In {name}, {traces.sum()} weighted volumes have no direction and are left out.")
        )
        data, bvals, bvecs = data[..., ~traces], bvals[~traces], bvecs[~traces]
    return DiffusionScan(image.with_data(data), bvals, bvecs, name=name, **_acquisition(_beside(path, ".json")))


def _able_to_stand_alone(scan: DiffusionScan) -> DiffusionScan:
    findings = []
    if (axes := count_axes(scan.bvecs)) < MIN_DIRECTIONS:
        message = (
            f"The diffusion has {axes} gradient directions with b-values in s/mm². Give at least {MIN_DIRECTIONS}."
        )
        findings.append(refused("no_diffusion", message))
    if not scan.unweighted.any():
        findings.append(
            refused("no_b0", "The diffusion has no volume without weighting. Give it with its b = 0 images.")
        )
    if findings:
        raise Refusal(*findings)
    return scan


def _beside(image: Path, *suffixes: str) -> Path | None:
    plain = image.with_suffix("") if image.suffix.lower() in (".gz", ".bz2") else image
    candidates = (plain.with_suffix(written) for suffix in suffixes for written in (suffix, suffix.upper()))
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def _acquisition(path: Path | None) -> dict[str, Any]:
    """The fields of `DiffusionScan` that a BIDS sidecar holds."""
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
    return fields
