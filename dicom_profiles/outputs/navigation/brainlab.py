"""Writes the T1, label objects and fibres for Brainlab with karawun, and checks its input and output."""

import json
import subprocess
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import SimpleITK as sitk
from pydicom import Dataset, dcmread

from dicom_profiles.outputs.headers.study import OutputSeries, OutputStudy, blank_header, decimals, save
from dicom_profiles.outputs.headers.t1_frames import T1Frame
from dicom_profiles.outputs.navigation import brainlab_check, karawun_child
from dicom_profiles.outputs.navigation.mr_image import mr_header
from dicom_profiles.outputs.objects.segmentation import display_colour
from dicom_profiles.outputs.profiles import CannotWrite
from dicom_profiles.outputs.segments import Segment
from pipeline.core.streamlines import Streamlines
from pipeline.image import RAS_LPS, Image
from pipeline.result_folder.writer import write_tck
from pipeline.runtime.subprocesses import python_command

# karawun declares a newer Python than it needs, so it cannot be an ordinary dependency.
INSTALL = "pip install --no-deps --ignore-requires-python karawun==0.2.6.0"
TIMEOUT_S = 180  # a real study takes seconds
LABEL_SERIES, FIBRE_SERIES = 9100, 9200  # plus the segment's number
# karawun stretches its input over 0 to this, and corrupts one that does not start at 0 or that exceeds it.
FULL_SCALE = 65535
# karawun reads a track file in blocks of this many points, and crashes when the end mark begins a block.
TCK_BLOCK_POINTS = 5000
# Spacings this close are equal but for rounding. karawun needs two that are exactly so.
SAME_SPACING_MM = 1e-4


def brainlab_objects(
    study: OutputStudy, series: OutputSeries, source: T1Frame, t1: Image, segments: Sequence[Segment]
) -> list[Dataset]:
    """Return the T1's images in `series`, then a series for each label object and each bundle of fibres.

    Raises `CannotWrite` if karawun is absent, fails or changes the data, or if the T1 has no square pixels.
    """
    values = np.maximum(t1.data, 0).astype(np.float64)
    intercept, slope = values.min(), np.ptp(values) / FULL_SCALE
    fibres = {
        segment: _pad_for_karawun(segment.tract.streamlines)
        for segment in segments
        if not segment.is_margin and len(segment.tract.streamlines)
    }
    with TemporaryDirectory(prefix="brainlab-") as name:
        work = Path(name)
        stored = t1.with_data(np.rint((values - intercept) / slope).astype(np.uint16))
        _convert(work, _template(study, series, source), stored, segments, fibres)
        images = [dcmread(path) for path in sorted((work / "t1").iterdir())]
        labels = [dcmread(work / f"label{index}" / "LB.dcm") for index in range(len(segments))]
        bundles = [dcmread(work / f"fibres{index}" / "FT_00.dcm") for index in range(len(fibres))]

    # The other objects refer to the T1's series by the UID that karawun gave it.
    series = OutputSeries(series.number, series.description, series.modality, images[0].SeriesInstanceUID)
    white = float(np.percentile(values[::2, ::2, ::2], 99.9)) or values.max()
    for image in images:
        _restore_values(study.adopt(image, series), intercept, slope, white)
    brainlab_check.check_t1(images, t1.with_data(values), slope)
    for number, (label, segment) in enumerate(zip(labels, segments, strict=True), 1):
        _name(study, label, OutputSeries(LABEL_SERIES + number, segment.label, "SEG"), segment)
        brainlab_check.check_label(label, segment.mask)
    for number, (bundle, segment) in enumerate(zip(bundles, fibres, strict=True), 1):
        _name(study, bundle, OutputSeries(FIBRE_SERIES + number, f"{segment.label} fibres", "SEG"), segment)
        brainlab_check.check_fibres(bundle, fibres[segment])
    return [*images, *labels, *bundles]


def _convert(
    work: Path, template: Dataset, t1: Image, segments: Sequence[Segment], fibres: dict[Segment, Streamlines]
) -> None:
    arguments = {
        "origdcm": str(save(template, work / "template.dcm")),
        "niftifiles": [_write_nifti(t1, work / "t1.nii")],
        "tckfiles": [_write_fibres(lines, work / f"fibres{index}.tck") for index, lines in enumerate(fibres.values())],
        "labelfiles": [
            _write_nifti(segment.mask, work / f"label{index}.nii") for index, segment in enumerate(segments)
        ],
        "destdir": str(work),
        "StudyUID": template.StudyInstanceUID,
        "FrameUID": template.FrameOfReferenceUID,
    }
    command = python_command(karawun_child.__file__)
    try:
        child = subprocess.run(command, input=json.dumps(arguments), capture_output=True, text=True, timeout=TIMEOUT_S)
    except subprocess.TimeoutExpired as error:
        raise CannotWrite(f"karawun did not finish in {TIMEOUT_S} seconds") from error
    if child.returncode == karawun_child.NOT_INSTALLED:
        raise CannotWrite(f"karawun is not installed. Install it with `{INSTALL}` and run the study again")
    if child.returncode:
        last_line = child.stderr.strip().rpartition("\n")[2][:200]
        raise CannotWrite(f"karawun failed ({last_line or f'exit status {child.returncode}'})")


def _template(study: OutputStudy, series: OutputSeries, source: T1Frame) -> Dataset:
    """Return a single-frame, unsigned header for karawun. It names no patient, because karawun garbles names."""
    nobody = OutputStudy(blank_header(study, source.header))
    nobody.frame_of_reference = study.frame_of_reference
    return mr_header(nobody, series, source)


def _write_nifti(image: Image, path: Path) -> str:
    # In this order of axes, slices in any plane come out the way up that readers expect.
    image = image.ordered_like(np.diag([-1.0, -1.0, -1.0, 1.0]))
    spacing = image.grid.spacing_mm
    to_lps = RAS_LPS @ image.affine
    evened = [float(spacing[np.argmax(abs(spacing - mm) < SAME_SPACING_MM)]) for mm in spacing]
    if len(set(evened)) == 3:
        raise CannotWrite("Brainlab needs square pixels, and the T1 has them in no plane. Acquire an isotropic T1")
    volume = sitk.GetImageFromArray(image.data.T.astype(np.uint16))
    volume.SetSpacing(evened)
    volume.SetOrigin(to_lps[:3, 3].tolist())
    volume.SetDirection((to_lps[:3, :3] / spacing).ravel().tolist())
    sitk.WriteImage(volume, str(path))
    return str(path)


def _pad_for_karawun(lines: Streamlines) -> Streamlines:
    """Return the same streamlines, with the last point repeated if their number of points would crash karawun."""
    if (len(lines.points) + len(lines)) % TCK_BLOCK_POINTS:
        return lines
    counts = lines.counts
    counts[-1] += 1
    return Streamlines.packed(np.concatenate([lines.points, lines.points[-1:]]), counts)


def _write_fibres(lines: Streamlines, path: Path) -> str:
    write_tck(lines, path)
    return str(path)


def _restore_values(image: Dataset, intercept: float, slope: float, white: float) -> None:
    image.RescaleIntercept, image.RescaleSlope = decimals([intercept, slope])
    image.WindowCenter, image.WindowWidth = decimals([white / 2, max(white, 1)])
    # karawun gives the volume's extremes for each slice, and our template's description as the protocol.
    del image.SmallestImagePixelValue, image.LargestImagePixelValue, image.ProtocolName


def _name(study: OutputStudy, dataset: Dataset, series: OutputSeries, segment: Segment) -> None:
    study.adopt(dataset, series)
    item = dataset.SegmentSequence[0]
    item.SegmentLabel = item.SegmentDescription = study.label(segment.label)
    for coloured in dataset.get("SurfaceSequence") or [item]:
        coloured.RecommendedDisplayCIELabValue = list(display_colour(segment.colour).value)
