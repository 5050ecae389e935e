"""Writing and reading DICOM SEG objects with highdicom alone, as another vendor's software would."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import highdicom
import numpy as np
import pydicom
from pydicom.sr.codedict import codes
from pydicom.uid import generate_uid

from pipeline.image import RAS_LPS, Image
from pipeline.side import Side


def write_segmentation(masks: Mapping[str, Image], t1_files: Sequence[Path], path: Path) -> Path:
    """Write the masks as a viewer of another vendor would, and return `path`. Their one grid need not be the T1's."""
    sources = [pydicom.dcmread(file) for file in t1_files]
    volume = highdicom.Volume(
        np.stack([mask.data for mask in masks.values()], axis=-1).astype(np.uint8),
        RAS_LPS @ next(iter(masks.values())).affine,
        "PATIENT",
        frame_of_reference_uid=sources[0].FrameOfReferenceUID,
        channels={"SegmentNumber": list(range(1, len(masks) + 1))},
    )
    segments = [
        highdicom.seg.SegmentDescription(index, label, codes.SCT.Tissue, codes.SCT.Tissue, "MANUAL")
        for index, label in enumerate(masks, 1)
    ]
    identity = (generate_uid(), 90, generate_uid(), 1, "Maker", "Viewer", "1", "1")
    highdicom.seg.Segmentation(sources, volume, "BINARY", segments, *identity).save_as(path)
    return path


def delivered_mask(result: Path, side: Side) -> Image:
    """Return one side's optic radiation from the SEG that a result folder holds for PACS."""
    (path,) = (result / "dicom" / "pacs" / "segmentation").iterdir()
    seg = highdicom.seg.segread(path)
    volume = seg.get_volume(segment_numbers=seg.get_segment_numbers(segment_label=f"Optic radiation {side}"))
    return Image(volume.array[..., 0] > 0, RAS_LPS @ volume.affine)
