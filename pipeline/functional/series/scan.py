"""A BOLD series as the pipeline takes it, and its reader for NIfTI."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.findings import Refusal, UsageError, refused
from pipeline.functional.events import Timing
from pipeline.image import Image
from pipeline.io.bids import inherited_files
from pipeline.io.gradient_files import read_sidecar
from pipeline.io.nifti import load_image

# From the quickest multiband series to sparse sampling. A time in milliseconds lies far outside.
REPETITION_RANGE_S = (0.1, 10.0)
# With fewer, the noise and its autocorrelation cannot be estimated beside the model.
MIN_VOLUMES = 30
_SECONDS_PER_UNIT = {"sec": 1.0, "unknown": 1.0, "msec": 1e-3, "usec": 1e-6}


@dataclass(frozen=True, eq=False)
class BoldScan:
    """One BOLD series, with its slices along the third axis."""

    image: Image
    repetition_s: float
    slice_times_s: np.ndarray | None = None  # from the start of the volume; not every scanner records them

    def __post_init__(self) -> None:
        volumes = self.image.data.shape[3] if self.image.data.ndim == 4 else 1
        if volumes < MIN_VOLUMES:
            message = f"The BOLD series needs {MIN_VOLUMES} volumes or more, and has {volumes}. Give the whole run."
            raise Refusal(refused("no_bold", message))

    @property
    def times_s(self) -> np.ndarray:
        """The middle of each volume's acquisition, from the start of the first."""
        return (np.arange(self.image.data.shape[3]) + 0.5) * self.repetition_s


@dataclass(frozen=True, eq=False)
class BoldRun:
    """A BOLD series and what the patient saw during it."""

    scan: BoldScan
    timing: Timing
    name: str = "the BOLD series"  # how findings refer to it


def load_bold(path: Path) -> BoldScan:
    """Return the series in a NIfTI file, with the times in its BIDS sidecars, or else in its header.

    Raises `UsageError` if the file cannot be read or its times are absent or wrong, and `Refusal` as `load_image` does.
    """
    image, sidecar = load_image(path, "the BOLD series"), _sidecar(path.absolute())
    if image.data.ndim < 4:
        raise Refusal(refused("no_bold", "The BOLD file holds one volume. Give the whole run."))
    repetition_s = sidecar.get("RepetitionTime", _repetition_in_header(path))
    low, high = REPETITION_RANGE_S
    if type(repetition_s) not in (int, float) or not low <= repetition_s <= high:
        raise UsageError(
            f"{path} has no repetition time between {low:g} and {high:g} s. Put a .json file of the same name beside "
            'it, with the time in seconds: {"RepetitionTime": 2.0}.'
        )
    if (times := sidecar.get("SliceTiming")) is None:
        return BoldScan(image, float(repetition_s))
    direction = sidecar.get("SliceEncodingDirection", "k")
    if direction not in ("i", "j", "k", "i-", "j-", "k-"):
        raise UsageError(f"The SliceEncodingDirection of {path} must be i, j or k, with or without a minus sign.")
    axis = "ijk".index(direction[0])
    slices = image.data.shape[axis]
    is_list = isinstance(times, list) and len(times) == slices
    if not (is_list and all(type(time) in (int, float) and 0 <= time <= repetition_s for time in times)):
        raise UsageError(f"The SliceTiming of {path} must be {slices} times between 0 and {repetition_s:g} seconds.")
    order = [*(other for other in range(3) if other != axis), axis, 3]
    image = Image(image.data.transpose(order), image.affine[:, order])
    return BoldScan(image, float(repetition_s), np.array(times[::-1] if direction.endswith("-") else times, float))


def _sidecar(path: Path) -> dict[str, Any]:
    beside = (path.with_suffix("") if path.suffix.lower() == ".gz" else path).with_suffix(".json")
    inherited = inherited_files(path, ".json") if path.parent.name == "func" else []
    return {key: value for file in (*inherited, beside) if file.is_file() for key, value in read_sidecar(file).items()}


def _repetition_in_header(path: Path) -> float:
    import nibabel

    header = nibabel.load(path).header
    step, unit = round(float(header["pixdim"][4]), 6), header.get_xyzt_units()[1]
    # Programs that know no repetition time write 1, without a unit.
    return 0.0 if (step, unit) == (1, "unknown") else step * _SECONDS_PER_UNIT.get(unit, 0.0)
