"""From whole series to the pipeline's images."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from dicom_profiles.intake.attributes import Attributes
from dicom_profiles.intake.choice import FieldMapParts, volumes_of
from dicom_profiles.intake.elements import Damaged, scan
from dicom_profiles.intake.header import HZ, MAGNITUDE, PHASE, Header
from dicom_profiles.intake.pixels import stored_frames
from dicom_profiles.intake.polarity import with_polarity_settled
from dicom_profiles.intake.series import DAMAGED, Series, is_trace, is_weighted
from dicom_profiles.intake.stack import Flaw, Volume
from dicom_profiles.intake.vendors import frame_readers
from pipeline.image import RAS_LPS, Image
from pipeline.scans import DiffusionScan, FieldMap

Paths = Mapping[Header, Path]


def t1_volume(series: Series) -> Volume:
    """Of several echoes or repeats in one series, the first."""
    return volumes_of(series, MAGNITUDE)[0]


def t1_image(series: Series, paths: Paths) -> Image:
    return Image(_voxels(series, [t1_volume(series)], paths)[..., 0], series.stack.grid.affine)


def acquired_volumes(series: Series) -> list[Volume]:
    """A diffusion series without the volumes that the scanner derived, and without its phase images."""
    weighted = zip(series.stack.volumes, series.stack.weightings, strict=True)
    return [volume for volume, weighting in weighted if weighting.component == MAGNITUDE and not is_trace(weighting)]


def gradient_table(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """b-values, and unit vectors in RAS that are zero where unweighted."""
    weightings = [volume[0].frame.weighting for volume in acquired_volumes(series)]
    bvals = np.array([weighting.bvalue or 0 for weighting in weightings], float)
    lps = np.array([weighting.gradient if is_weighted(weighting) else (0, 0, 0) for weighting in weightings], float)
    return bvals, lps @ RAS_LPS[:3, :3] + 0.0


def diffusion_scan(series: Series, paths: Paths) -> DiffusionScan:
    volumes, protocol = acquired_volumes(series), series.protocol
    echo_ms = volumes[0][0].frame.weighting.echo_ms
    scan = DiffusionScan(
        Image(_voxels(series, volumes, paths), series.stack.grid.affine),
        *gradient_table(series),
        phase_axis=protocol.phase_axis,
        phase_sign=None if protocol.phase_axis is None else protocol.phase_sign,
        readout_s=protocol.readout_s,
        echo_time_s=echo_ms / 1000 if echo_ms else None,
        name=series.name,
    )
    return with_polarity_settled(scan) if series.gradients_await_polarity else scan


def field_map(parts: FieldMapParts, paths: Paths) -> FieldMap:
    magnitude = t1_image(parts.magnitude, paths)
    wrap_hz = 1000 / parts.echo_gap_ms if parts.echo_gap_ms else None
    in_hz = volumes_of(parts.field, HZ)
    if in_hz or wrap_hz is None:
        return FieldMap(magnitude.with_data(_voxels(parts.field, in_hz[:1], paths)[..., 0]), magnitude, wrap_hz)
    volumes = volumes_of(parts.field, PHASE)[:2]
    phases = _voxels(parts.field, volumes, paths)
    two_echoes = len({volume[0].frame.weighting.echo_ms for volume in volumes}) == 2
    turns = (phases[..., 1] - phases[..., 0] if two_echoes else phases[..., 0]) / (2 * np.pi)
    return FieldMap(magnitude.with_data((turns - np.round(turns)) * np.float32(wrap_hz)), magnitude, wrap_hz)


def _voxels(series: Series, volumes: Sequence[Volume], paths: Paths) -> np.ndarray:
    """Real values as float32, phases in radians, with shape (*grid, volumes). Each file is read once."""
    places = defaultdict(list)
    for t, volume in enumerate(volumes):
        for k, part in enumerate(volume):
            places[part.header.instance_uid].append((part.tile, k, t))
    data = np.empty((*series.stack.grid.shape, len(volumes)), np.float32, order="F")
    for header in series.headers:
        if header.instance_uid in places:
            try:
                _fill(data, places[header.instance_uid], header, paths[header])
            except Damaged as damage:
                raise Flaw(DAMAGED, f"one of its files cannot be used ({damage})") from damage
    return data


def _fill(data: np.ndarray, places: list[tuple[int, int, int]], header: Header, path: Path) -> None:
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
        slope, intercept = reader.rescale()
        unit = reader.radians_per_unit() if header.frames[index].weighting.component == PHASE else 1.0
        values = stored[number, down * rows : (down + 1) * rows, across * columns : (across + 1) * columns]
        data[:, :, k, t] = values.T * (slope * unit) + intercept * unit
