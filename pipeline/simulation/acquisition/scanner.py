"""Acquires the simulated images: chooses the fields of view, applies the artefacts, and adds noise."""

from dataclasses import replace

import numpy as np

from pipeline.core.scans import DiffusionScan, FieldMap
from pipeline.image import Image
from pipeline.side import Side
from pipeline.simulation.acquisition import artefact_model
from pipeline.simulation.acquisition.series import PHASE_AXIS, SimulatedSeries, add_overscan
from pipeline.simulation.acquisition.signal import WHITE_B0
from pipeline.simulation.acquisition.voxels import build_microstructure
from pipeline.simulation.anatomy import nerves
from pipeline.simulation.anatomy.model import SimulatedAnatomy
from pipeline.simulation.anatomy.phantom import FULL, WHITE_T1, PhantomChannel, head_points
from pipeline.simulation.geometry.bundles import mirrored
from pipeline.simulation.geometry.placement import Placement, resample
from pipeline.simulation.geometry.template import brain_points
from pipeline.simulation.protocol import Artefacts, Protocol

T1_WHITE_SIGNAL = 600.0
T1_MARGIN_MM = (6.0, 6.0, 4.0)
DIFFUSION_MARGIN_MM = (8.0, 12.0, 4.0)  # most along the phase encoding, where distortion pushes the brain
ECHO_TIME_S = 0.085
FIELD_MAP_VOXEL_MM = 3.0
FIELD_MAP_ECHO_GAP_S = 0.00246  # fat and water are in phase again, at 3 T
FIELD_MAP_SNR = 40.0


def acquire_t1(
    anatomy: SimulatedAnatomy,
    placement: Placement,
    protocol: Protocol,
    artefacts: Artefacts,
    noise: np.random.Generator,
) -> Image:
    """Return a T1 of the whole head, with a bias field and Rician noise."""
    grid = placement.grid_around(head_points(), protocol.t1_voxel_mm, T1_MARGIN_MM)
    brightness = anatomy.phantom.with_data(anatomy.phantom.data[..., [PhantomChannel.T1]])
    signal = resample(brightness, grid, placement.to_template)[..., 0] * (T1_WHITE_SIGNAL / WHITE_T1 / FULL)
    signal *= artefact_model.coil_gain(
        grid, artefacts.bias, _brain(placement), np.random.default_rng(artefacts.seed)
    ).data
    return Image(_rician(signal, T1_WHITE_SIGNAL / protocol.t1_snr, noise), grid.affine)


def plan_series(
    anatomy: SimulatedAnatomy, placement: Placement, protocol: Protocol, artefacts: Artefacts
) -> SimulatedSeries:
    """Return the diffusion series' true signal and artefacts. Raises `ValueError` if the slab misses the brain.

    Each artefact has its own random stream, so that turning one on leaves the others as they were.
    """
    for_motion, for_eddy, for_field, for_gain, for_slices = np.random.default_rng(artefacts.seed).spawn(5)
    grid = placement.grid_around(_slab_points(protocol), protocol.voxel_mm, DIFFUSION_MARGIN_MM)
    bvals, bvecs = protocol.gradients()
    brain, sign = _brain(placement), protocol.phase_sign
    return SimulatedSeries(
        grid,
        build_microstructure(anatomy, placement, add_overscan(grid)),
        bvals,
        bvecs,
        artefact_model.motions(len(bvals), artefacts.motion_mm, brain, for_motion),
        artefact_model.eddy_shifts(bvals, bvecs, sign * artefacts.eddy_mm, brain, for_eddy),
        artefact_model.susceptibility_shift(add_overscan(grid), placement, sign * artefacts.distortion_mm, for_field),
        artefact_model.coil_gain(grid, artefacts.bias, brain, for_gain),
        artefact_model.slice_gains(bvals, grid.shape[2], artefacts.spoilt_volumes, for_slices),
    )


def plan_reverse_series(series: SimulatedSeries, b0s: int) -> SimulatedSeries:
    """Return a series of b0 volumes with the opposite phase encoding, with the head where `series` left it."""
    return replace(
        series,
        bvals=np.zeros(b0s),
        scanner_bvecs=np.zeros((b0s, 3)),
        motion=np.repeat(series.motion[-1:], b0s, axis=0),
        eddy=np.zeros((b0s, 4)),
        susceptibility_mm=series.susceptibility_mm.with_data(-series.susceptibility_mm.data),
        slice_gains=np.ones((b0s, series.grid.shape[2]), np.float32),
    )


def acquire_diffusion(
    series: SimulatedSeries, protocol: Protocol, phase_sign: int, name: str, noise: np.random.Generator
) -> DiffusionScan:
    """Return the series' images with their artefacts and Rician noise."""
    volumes = np.empty((len(series.bvals), *series.grid.shape), np.float32)
    for volume in range(len(volumes)):
        volumes[volume] = _rician(series.noiseless(volume), WHITE_B0 / protocol.snr, noise)
    image = Image(np.moveaxis(volumes, 0, -1), series.grid.affine)
    bvals, bvecs = series.bvals.copy(), series.scanner_bvecs.copy()
    return DiffusionScan(image, bvals, bvecs, PHASE_AXIS, phase_sign, protocol.readout_s, ECHO_TIME_S, name)


def acquire_field_map(
    anatomy: SimulatedAnatomy,
    placement: Placement,
    series: SimulatedSeries,
    protocol: Protocol,
    noise: np.random.Generator,
) -> FieldMap:
    """Return a field map from the phase between two echoes. It wraps, and is only noise where there is no signal."""
    grid = placement.grid_around(_slab_points(protocol), FIELD_MAP_VOXEL_MM, DIFFUSION_MARGIN_MM)
    tissues = resample(anatomy.phantom, grid, placement.to_template) / FULL
    brain = tissues[..., PhantomChannel.WHITE] + tissues[..., PhantomChannel.GREY]
    magnitude = (brain + 0.7 * (tissues[..., PhantomChannel.CSF] + tissues[..., PhantomChannel.MUSCLE])) * WHITE_B0
    shift_mm = series.susceptibility_mm.sample(grid.points(), outside=None)
    hz = shift_mm / (protocol.phase_sign * protocol.voxel_mm * protocol.readout_s)
    real, imaginary = noise.normal(0, WHITE_B0 / FIELD_MAP_SNR, (2, *grid.shape))
    echo = magnitude * np.exp(2j * np.pi * hz * FIELD_MAP_ECHO_GAP_S) + real + 1j * imaginary
    measured_hz = Image((np.angle(echo) / (2 * np.pi * FIELD_MAP_ECHO_GAP_S)).astype(np.float32), grid.affine)
    return FieldMap(
        measured_hz, measured_hz.with_data(np.rint(np.abs(echo)).astype(np.float32)), 1 / FIELD_MAP_ECHO_GAP_S
    )


def _brain(placement: Placement) -> np.ndarray:
    return placement.from_template(brain_points()[::23])


def _slab_points(protocol: Protocol) -> np.ndarray:
    points = np.array([*brain_points()[::3], *(mirrored(nerves.EYE_MM, side) for side in Side)])
    if protocol.slab_mm is None:
        return points
    low, high = protocol.slab_mm
    inside = (points[:, 2] >= low) & (points[:, 2] <= high)
    if not inside.any():
        raise ValueError(f"slab_mm is {low:g} to {high:g}, which misses the brain")
    return points[inside]


def _rician(signal: np.ndarray, sigma: float, noise: np.random.Generator) -> np.ndarray:
    """Add Rician noise, and round to whole numbers as a scanner does, so that DICOM holds the values exactly."""
    real, imaginary = sigma * noise.standard_normal((2, *signal.shape), np.float32)
    return np.rint(np.sqrt((signal + real) ** 2 + imaginary**2))
