"""Converts complete series to the pipeline's images, gradient tables and field maps."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from dicom_profiles.intake.convert.polarity import with_polarity_settled
from dicom_profiles.intake.parsing.attributes import Attributes
from dicom_profiles.intake.parsing.elements import Damaged, scan
from dicom_profiles.intake.parsing.header import MAGNITUDE, PHASE, Header, Missing
from dicom_profiles.intake.parsing.pixels import stored_frames
from dicom_profiles.intake.parsing.vendors import frame_readers
from dicom_profiles.intake.selection.choice import is_likely_b0, volumes_of
from dicom_profiles.intake.series.field_maps import FieldMapParts
from dicom_profiles.intake.series.instances import DAMAGED, Series, has_direction, is_trace, is_weighted
from dicom_profiles.intake.series.stack import MISLABELLED, Flaw, Volume
from pipeline.core.scans import B0_THRESHOLD, DiffusionScan, FieldMap
from pipeline.findings import Finding
from pipeline.image import RAS_LPS, Image
from pipeline.io.volume_checks import check_volumes

Paths = Mapping[Header, Path]

# Echo times within about half of this count as one.
_SAME_ECHO_MS = 2.0
_MAX_PHASE_SPAN = 2.1 * np.pi
# The fraction of the voxels within 5% of either end. Noise in a tenth of the image gives 0.0025.
_MIN_NOISE_AT_ENDS = 0.002


def t1_volume(series: Series) -> Volume:
    """Return the T1's magnitude volume. Of several echoes or repeats, it is the first with the shortest echo."""
    return volumes_of(series, MAGNITUDE)[0]


def t1_image(series: Series, paths: Paths) -> Image:
    """Return the T1 as an image. Raises `Flaw` if a file's pixels cannot be read."""
    return Image(read_voxels(series, [t1_volume(series)], paths)[..., 0], series.stack.grid.affine)


def acquired_volumes(series: Series) -> list[Volume]:
    """Return a diffusion series without its derived volumes and phase images, as far as the headers tell."""
    volumes = ((volume, volume[0].frame.weighting) for volume in _magnitude_volumes(series))
    return [volume for volume, weighting in volumes if not is_trace(weighting) or is_likely_b0(weighting, series)]


def gradient_table(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Return the b-values and the unit vectors in RAS, as far as the headers tell. A b0 has a zero vector."""
    bvals, bvecs = _recorded_table(acquired_volumes(series))
    return np.where((bvals > B0_THRESHOLD) & ~bvecs.any(axis=1), 0.0, bvals), bvecs


def diffusion_scans(
    series: Series, paths: Paths, main: DiffusionScan | None = None
) -> tuple[list[DiffusionScan], list[Finding]]:
    """Return a scan for each phase encoding and echo time in the series, and the findings of checking their pixels.

    The scan with most directions is first. `main` is given for any series but the main one. Raises `Flaw` if a file's
    pixels cannot be read.
    """
    scans: list[DiffusionScan] = []
    findings: list[Finding] = []
    groups = volumes_by_encoding(series)
    for number, volumes in enumerate(groups, 1):
        name = f"{series.name}, part {number}" if len(groups) > 1 else series.name
        checked, found = check_volumes(_as_recorded(series, volumes, paths, name), main or next(iter(scans), None))
        scans += map(with_polarity_settled, checked) if series.gradients_await_polarity else checked
        findings += found
    return scans, findings


def diffusion_scan(series: Series, paths: Paths) -> DiffusionScan:
    """Return the series' scan with most directions, without its findings."""
    return diffusion_scans(series, paths)[0][0]


def volumes_by_encoding(series: Series) -> list[list[Volume]]:
    """Group the magnitude volumes by phase encoding and echo time, the group with most directions first."""
    groups = defaultdict(list)
    volumes = _magnitude_volumes(series)
    # A value that only some files have lost does not make another group.
    usual_sign = next((sign for volume in volumes if (sign := volume[0].header.protocol.phase_sign)), None)
    usual_echo_ms = next(filter(None, (volume[0].frame.weighting.echo_ms for volume in volumes)), 0)
    for volume in volumes:
        protocol, echo_ms = volume[0].header.protocol, volume[0].frame.weighting.echo_ms or usual_echo_ms
        extra_echo = round((echo_ms - usual_echo_ms) / _SAME_ECHO_MS)
        groups[protocol.phase_sign or usual_sign, protocol.stored_flipped, extra_echo].append(volume)
    return sorted(groups.values(), key=lambda group: -sum(has_direction(v[0].frame.weighting) for v in group))


def _magnitude_volumes(series: Series) -> list[Volume]:
    return [volume for volume in series.stack.volumes if volume[0].frame.weighting.component == MAGNITUDE]


def _recorded_table(volumes: list[Volume]) -> tuple[np.ndarray, np.ndarray]:
    weightings = [volume[0].frame.weighting for volume in volumes]
    bvals = np.array([weighting.bvalue or 0 for weighting in weightings], float)
    lps = np.array([weighting.gradient if is_weighted(weighting) else (0, 0, 0) for weighting in weightings], float)
    return bvals, lps.reshape(-1, 3) @ RAS_LPS[:3, :3] + 0.0


def _as_recorded(series: Series, volumes: list[Volume], paths: Paths, name: str) -> DiffusionScan:
    protocol, echo_ms = volumes[0][0].header.protocol, volumes[0][0].frame.weighting.echo_ms
    # One scale must hold for the whole series, so a slope that some images lack is used for none.
    data = read_voxels(series, volumes, paths, comparable=Missing.SCALE_SLOPE not in series.missing)
    if protocol.stored_flipped:
        data = np.flip(data, 1 if protocol.phase_axis is None else protocol.phase_axis)
    return DiffusionScan(
        Image(data, series.stack.grid.affine),
        *_recorded_table(volumes),
        phase_axis=protocol.phase_axis,
        phase_sign=None if protocol.phase_axis is None else protocol.phase_sign,
        readout_s=protocol.readout_s,
        echo_time_s=echo_ms / 1000 if echo_ms else None,
        name=name,
    )


def field_map(parts: FieldMapParts, paths: Paths) -> FieldMap:
    """Return the field map in hertz with its magnitude. Raises `Flaw` if the pixels contradict the headers."""
    magnitude, *fields = (
        Image(read_voxels(echo.series, [echo.volume], paths)[..., 0], echo.series.stack.grid.affine)
        for echo in (parts.magnitudes[0], *parts.field)
    )
    wrap_hz = 1000 / parts.echo_gap_ms if parts.echo_gap_ms else None
    if parts.in_hertz or wrap_hz is None:
        if _is_signed(magnitude):
            if _is_signed(fields[0]):
                raise Flaw(MISLABELLED, "its magnitude image has negative values")
            magnitude, fields[0] = fields[0], magnitude  # GE's volumes are told apart by their order alone
        # No real study shows how the sign of GE's hertz goes with its polarity, so the fit to the T1 decides.
        sign_is_known = parts.field[0].series.protocol.vendor != "GE"
        hz = magnitude.with_data(fields[0].data)
        return FieldMap(hz, magnitude, wrap_hz or _wrap_hz_of(hz.data), sign_is_known)
    if max(np.ptp(phase.data) for phase in fields) > _MAX_PHASE_SPAN:
        raise Flaw(MISLABELLED, "its phase spans more than a turn, so its rescale slope or unit is wrong")
    turns = (fields[1].data - fields[0].data if len(fields) > 1 else fields[0].data) / (2 * np.pi)
    return FieldMap(magnitude.with_data((turns - np.round(turns)) * np.float32(wrap_hz)), magnitude, wrap_hz)


def _is_signed(image: Image) -> bool:
    """Return whether an image has clearly negative values. Interpolation leaves a few small ones in a magnitude."""
    return bool(image.data.min() < -0.1 * image.data.max())


def _wrap_hz_of(hz: np.ndarray) -> float | None:
    """Return the range at which a field map wraps, or None if it does not wrap.

    In a map that wraps, the noise outside the head fills a range that is symmetric about zero, up to its ends.
    """
    low, high = float(hz.min()), float(hz.max())
    at_each_end = min(np.mean(hz < 0.95 * low), np.mean(hz > 0.95 * high))
    return high - low if abs(high + low) < 0.01 * high and at_each_end > _MIN_NOISE_AT_ENDS else None


def read_voxels(series: Series, volumes: Sequence[Volume], paths: Paths, comparable: bool = False) -> np.ndarray:
    """Return rescaled float32 values, phases in radians, with shape (*grid, volumes). Each file is read once."""
    places = defaultdict(list)
    for t, volume in enumerate(volumes):
        for k, part in enumerate(volume):
            places[part.header.instance_uid].append((part.tile, k, t))
    data = np.empty((*series.stack.grid.shape, len(volumes)), np.float32, order="F")
    for header in series.headers:
        if header.instance_uid in places:
            try:
                _fill(data, places[header.instance_uid], header, paths[header], comparable)
            except Damaged as damage:
                raise Flaw(DAMAGED, f"one of its files cannot be used ({damage})") from damage
    return data


def _fill(data: np.ndarray, places: list[tuple[int, int, int]], header: Header, path: Path, comparable: bool) -> None:
    encoded = scan(path)
    if encoded is None:
        raise Damaged("it changed while it was being read")
    file = Attributes(encoded)
    readers, stored = frame_readers(file), stored_frames(file)
    tiles_per_frame = len(header.frames) // len(readers)
    columns, rows = data.shape[:2]
    for index, k, t in places:
        number, tile = divmod(index, tiles_per_frame)
        reader = readers[number]
        down, across = divmod(tile, reader.tiling()[0])
        slope, intercept = reader.comparable_rescale() if comparable else reader.rescale()
        unit = reader.radians_per_unit() if header.frames[index].weighting.component == PHASE else 1.0
        values = stored[number, down * rows : (down + 1) * rows, across * columns : (across + 1) * columns]
        is_plain = (slope * unit, intercept) == (1, 0)
        data[:, :, k, t] = values.T if is_plain else values.T * (slope * unit) + intercept * unit
