"""The images in a result folder by which a reviewer judges it: FA, colour FA, the corrected b0 and the ROIs.

Each is in the T1's coordinates but on a small grid of its own, in one byte for each value.
"""

from pathlib import Path
from urllib.parse import quote

import numpy as np

from pipeline.result import Result

EVIDENCE_IMAGES = Path("images", "evidence")
BACKGROUNDS = ("fa", "colour_fa", "b0")
FULL = 255  # an FA of 1, and the brightest of the b0
B0_PERCENTILE = 99.5  # of the voxels above the mean: only the brightest CSF saturates


def write_evidence(result: Result, folder: Path) -> None:
    """Write the result's evidence images and ROIs into a result folder."""
    evidence, b0 = result.evidence, np.nan_to_num(result.evidence.b0_corrected.data)
    white = max(float(np.percentile(b0[b0 >= b0.mean()], B0_PERCENTILE)), 1e-9)
    fractions = evidence.fa, evidence.colour_fa, evidence.b0_corrected.with_data(b0 / white)
    (folder / EVIDENCE_IMAGES).mkdir()
    for name, image in zip(BACKGROUNDS, fractions, strict=True):
        if image:
            levels = np.rint(FULL * np.clip(np.nan_to_num(image.data), 0, 1)).astype(np.uint8)
            image.with_data(levels).save(background_file(folder, name))
    for roi in result.rois:
        roi.mask.save(roi_file(folder, roi.pathway, roi.name))


def background_file(folder: Path, name: str) -> Path:
    """Return the path of one of `BACKGROUNDS`. A result of an earlier release does not have the file."""
    return folder / EVIDENCE_IMAGES / f"{name}.nii.gz"


def roi_file(folder: Path, pathway: str, name: str) -> Path:
    """Return the path of an ROI's mask. A result of an earlier release does not have the file."""
    return folder / EVIDENCE_IMAGES / f"roi-{quote(f'{pathway}-{name}', safe='')}.nii.gz"
