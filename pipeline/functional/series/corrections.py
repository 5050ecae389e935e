"""Corrects a BOLD series for slice timing and head motion, and smooths it."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import median_filter
from scipy.spatial.transform import Rotation

from pipeline.findings import Finding, Refusal, note, refused, review
from pipeline.functional.series.scan import BoldScan
from pipeline.image import Image, bounding_box, transform
from pipeline.preprocessing.registration.masks import dilate, points_in, rough_brain_mask
from pipeline.preprocessing.registration.rigid import HEAD_RADIUS_MM, Target, register
from pipeline.preprocessing.registration.spline import Spline, blur, inside
from pipeline.runtime.threads import in_threads

MOTION_POINTS = 5000
MOTION_BLUR_MM = 2.0
# A volume after a greater jerk is spoilt within itself, which no realignment mends.
MAX_STEP_MM = 1.0
# Volumes before the steady state, and spikes, are this much brighter or darker than their neighbours.
MAX_BRIGHTNESS_CHANGE = 0.03
# Beyond about a voxel, the distortion changes with the pose.
MAX_MOTION_MM = 3.0
MAX_CENSORED_FRACTION = 0.2
# The kernel's full width at half maximum. Wider would mix the two banks of the calcarine, and drown the LGN.
SMOOTHING_VOXELS = 1.5
NO_SLICE_TIMES = note(
    "no_slice_timing",
    "The BOLD series does not record when each slice was acquired, so all are taken at the middle of their volume. "
    "To correct for slice timing, give NIfTI with SliceTiming in its sidecar.",
)


@dataclass(frozen=True, eq=False)
class Realigned:
    """A BOLD series in the pose of its middle volume, cut to the head."""

    mean: Image  # not smoothed
    smoothed: Image  # every volume
    imaged: np.ndarray  # the voxels that stay in the slab throughout
    motion_mm: np.ndarray  # (volumes, 6): shifts, and rotations as arcs at the cortex
    censored: np.ndarray  # the volumes that the model must leave out

    @property
    def max_motion_mm(self) -> float:
        """How far the cortex moved from its median position."""
        return float(np.linalg.norm(self.motion_mm - np.median(self.motion_mm, axis=0), axis=1).max())

    @property
    def findings(self) -> list[Finding]:
        """A warning if the head moved too much."""
        if self.max_motion_mm <= MAX_MOTION_MM and self.censored.mean() <= MAX_CENSORED_FRACTION:
            return []
        message = (
            f"The head moved by {self.max_motion_mm:.1f} mm in the BOLD series, and {self.censored.sum()} of its "
            f"{len(self.censored)} volumes were left out. Motion can pass for activation: check the map, or repeat it."
        )
        return [review("bold_motion", message)]


def realign(scan: BoldScan) -> Realigned:
    """Correct the series for slice timing and motion, and return it. Raises `Refusal` if it shows no head."""
    data, grid = scan.image.data, scan.image.grid
    reference = scan.image.with_data(data[..., data.shape[3] // 2])
    head = rough_brain_mask(reference)
    if not head.data.any() or not np.ptp(data[head.data], axis=1).any():
        raise Refusal(refused("no_bold", "The BOLD series shows no head, or never changes. Give the run as acquired."))
    around = dilate(head, 9.0)
    poses = _poses(scan.image, reference, around)
    timed = at_mid_volume(scan)
    box = reference.cropped(bounding_box(around.data))
    points = box.grid.points().reshape(-1, 3)
    sigma_mm = SMOOTHING_VOXELS * grid.voxel_mm3 ** (1 / 3) / np.sqrt(8 * np.log(2))

    def resampled(index: int) -> np.ndarray:
        spline = Spline.through(scan.image.with_data(np.ascontiguousarray(timed[..., index])))
        return spline.at(transform(poses[index], points)).reshape(box.data.shape)

    volumes = in_threads(resampled, range(len(poses)))
    mean = box.with_data(np.mean(volumes, axis=0))
    smoothed = np.stack(in_threads(lambda volume: blur(box.with_data(volume), sigma_mm).data, volumes), axis=-1)
    motion_mm = _parameters_mm(poses, head.occupied_points().mean(axis=0))
    extremes = poses[np.unique(np.r_[motion_mm.argmin(axis=0), motion_mm.argmax(axis=0)])]
    imaged = np.all([inside(grid, transform(pose, points), 1.0) for pose in extremes], axis=0).reshape(box.data.shape)
    censored = _spoilt(motion_mm, data[head.data].mean(axis=0))
    return Realigned(mean, box.with_data(smoothed), imaged, motion_mm, censored)


def at_mid_volume(scan: BoldScan) -> np.ndarray:
    """Return the data as if every slice had been acquired at `scan.times_s`, or unchanged if its times are unknown."""
    data = scan.image.data
    if scan.slice_times_s is None:
        return data
    count = data.shape[3]
    weights_at = CubicSpline(np.arange(count), np.eye(count))
    shifted = np.empty_like(data)
    for index, time_s in enumerate(scan.slice_times_s):
        wanted = np.clip(np.arange(count) + 0.5 - time_s / scan.repetition_s, 0, count - 1)
        shifted[:, :, index] = np.tensordot(data[:, :, index], weights_at(wanted).astype(np.float32), (2, 1))
    return shifted


def _poses(series: Image, reference: Image, around: Image) -> np.ndarray:
    """Return the matrix from the reference to each volume. Each fit starts from its neighbour's."""
    points = points_in(around, MOTION_POINTS)
    points = points[inside(reference.grid, points, -0.5)]
    values = Spline.blurred(reference, MOTION_BLUR_MM).at(points)
    target = Target(points, np.column_stack([values, np.ones(len(values))]))
    count = series.data.shape[3]
    poses = np.tile(np.eye(4), (count, 1, 1))

    def follow(step: int) -> None:
        for index in range(count // 2 + step, count if step > 0 else -1, step):
            volume = Spline.blurred(series.with_data(series.data[..., index]), MOTION_BLUR_MM)
            poses[index] = register(target, [volume], poses[index - step], iterations=10).matrix

    in_threads(follow, (-1, 1))
    return poses


def _parameters_mm(poses: np.ndarray, centre: np.ndarray) -> np.ndarray:
    shifts = poses[:, :3, :3] @ centre + poses[:, :3, 3] - centre
    return np.hstack([shifts, HEAD_RADIUS_MM * Rotation.from_matrix(poses[:, :3, :3]).as_rotvec()])


def _spoilt(motion_mm: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    jerked = np.r_[0, np.linalg.norm(np.diff(motion_mm, axis=0), axis=1)] > MAX_STEP_MM
    usual = median_filter(brightness, 15, mode="mirror")
    return jerked | (np.abs(brightness - usual) > MAX_BRIGHTNESS_CHANGE * usual)
