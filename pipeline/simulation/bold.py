"""Simulates a BOLD run of a simulated head, whose LGN and V1 respond to a visual stimulus.

The response has another shape and delay than the model's, and each slice sees it at its own time.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal, stats
from scipy.spatial.transform import Rotation

from pipeline.functional.events import BLOCKS, HEMIFIELD, Timing
from pipeline.functional.series.scan import BoldScan
from pipeline.image import Grid, Image, grid_around, transform
from pipeline.side import Side
from pipeline.simulation.head import Pose
from pipeline.simulation.truth import Truth

BRIGHTNESS = {"white": 700.0, "grey": 950.0, "fluid": 1250.0}
LGN_RADIUS_MM = 3.3  # 150 mm³
# The height of the template's calcarine at three values of y, and how far V1 reaches from it.
CALCARINE_Y_MM, CALCARINE_Z_MM = (-102, -86, -66), (-5, 2, 10)
V1_HALF_HEIGHT_MM, V1_LATERAL_MM = 10.0, 18.0
SECTORS = 24  # of the visual field
TUNING = 4.0  # the concentration of a voxel's von Mises tuning to a wedge
NOISE_AUTOCORRELATION = 0.3
_TICK_S = 0.1


@dataclass(frozen=True)
class BoldProtocol:
    """The acquisition of a BOLD run, and the size of what it measures."""

    volumes: int = 128
    repetition_s: float = 2.0
    voxel_mm: float = 3.0
    slab_mm: tuple[float, float] = (-45, 75)  # in the aligned head
    cortex_percent: float = 3.0
    lgn_percent: float = 1.5
    noise_percent: float = 1.0  # of grey matter, in each volume
    motion_mm: float = 0.8
    response_peak_s: float = 6.0


def true_v1(truth: Truth) -> tuple[np.ndarray, np.ndarray]:
    """Return points 1 mm apart in V1's grey matter, and the polar angle in degrees that each sees."""
    grid = grid_around(truth.from_template(np.array([[-25, -110, -22], [25, -60, 27]])), 1.0)
    points = grid.points()[truth.tissues(grid)["grey"].data > 0.5]
    x, y, z = truth.to_template(points).T
    height = (z - np.interp(y, CALCARINE_Y_MM, CALCARINE_Z_MM)) / V1_HALF_HEIGHT_MM
    inside = (np.abs(height) < 1) & (np.abs(x) < V1_LATERAL_MM) & (y < CALCARINE_Y_MM[-1])
    return points[inside], np.where(x < 0, -90 * height, 180 + 90 * height)[inside] % 360


def simulate_bold(
    truth: Truth, timing: Timing, protocol: BoldProtocol | None = None, pose: Pose | None = None, seed: int = 0
) -> BoldScan:
    """Return a run with interleaved slices, drift, motion and autocorrelated noise.

    `pose` is how the head has moved since the T1, which the run's affine does not show.
    """
    protocol, random = protocol or BoldProtocol(), np.random.default_rng(seed)
    corners = np.array([[-84, -120, protocol.slab_mm[0]], [84, 90, protocol.slab_mm[1]]])
    axes = np.linalg.inv(truth.head_to_t1)
    grid = grid_around(transform(truth.head_to_t1, corners), protocol.voxel_mm, axes=axes)
    baseline = _baseline(truth, grid)
    slices, count = grid.shape[2], protocol.volumes
    slice_times_s = np.argsort(np.r_[0:slices:2, 1:slices:2]) * protocol.repetition_s / slices
    data = baseline[..., None] * (1 + 0.01 * np.linspace(-1, 1, count, dtype=np.float32))
    sensitivity, responses = _sensitivity(truth, grid, protocol), _responses(timing, protocol)
    for index, time_s in enumerate(slice_times_s):
        ticks = np.rint((np.arange(count) * protocol.repetition_s + time_s) / _TICK_S).astype(int)
        data[:, :, index] *= 1 + sensitivity[:, :, index] @ responses[:, ticks] / 100
    for index, moved in enumerate(_motion(grid, protocol, random)):
        data[..., index] = ndimage.affine_transform(data[..., index].copy(), moved, order=2, mode="nearest")
    noise = signal.lfilter([1], [1, -NOISE_AUTOCORRELATION], random.standard_normal(data.shape, np.float32))
    data += BRIGHTNESS["grey"] * protocol.noise_percent / 100 * np.sqrt(1 - NOISE_AUTOCORRELATION**2) * noise
    return BoldScan(Image(np.abs(data), (pose or Pose()).matrix @ grid.affine), protocol.repetition_s, slice_times_s)


def _baseline(truth: Truth, grid: Grid) -> np.ndarray:
    """Return the image at rest. Each voxel is the mean of eight, so that it mixes tissues as a real one does."""
    halves = np.diag([0.5, 0.5, 0.5, 1.0])
    halves[:3, 3] = -0.25
    tissues = truth.tissues(Grid(tuple(2 * size for size in grid.shape), grid.affine @ halves))
    fine = sum(BRIGHTNESS[name] * fraction.data for name, fraction in tissues.items())
    return np.reshape(fine, [part for size in grid.shape for part in (size, 2)]).mean(axis=(1, 3, 5), dtype=np.float32)


def _sensitivity(truth: Truth, grid: Grid, protocol: BoldProtocol) -> np.ndarray:
    """Return each voxel's response in percent to each sector of the visual field."""
    sensitivity = np.zeros((*grid.shape, SECTORS), np.float32)

    def add(points: np.ndarray, degrees: np.ndarray, percent: float) -> None:
        voxels = np.rint(grid.to_voxel(points)).astype(int)
        imaged = ((voxels >= 0) & (voxels < grid.shape)).all(axis=1)
        sectors = (degrees * SECTORS / 360).astype(int) % SECTORS
        np.add.at(sensitivity, (*voxels[imaged].T, sectors[imaged]), percent / grid.voxel_mm3)

    add(*true_v1(truth), protocol.cortex_percent)
    cube = np.indices((9, 9, 9)).reshape(3, -1).T - 4
    ball = cube[np.linalg.norm(cube, axis=1) <= LGN_RADIUS_MM]
    for side in Side:
        add(truth.side(side).lgn + ball, np.full(len(ball), 0 if side is Side.LEFT else 180), protocol.lgn_percent)
    return sensitivity


def _responses(timing: Timing, protocol: BoldProtocol) -> np.ndarray:
    """Return the haemodynamic response of each sector at each tick. A lasting stimulus gives 1."""
    times_s = np.arange(0, (protocol.volumes + 1) * protocol.repetition_s, _TICK_S)
    sectors = np.radians((np.arange(SECTORS) + 0.5) * 360 / SECTORS)
    drive = np.zeros((SECTORS, len(times_s)))
    for onset_s, duration_s, degrees in timing.events:
        nearness = np.cos(sectors - np.radians(degrees))
        seen = {BLOCKS: nearness > -2, HEMIFIELD: nearness > 0}.get(timing.paradigm, np.exp(TUNING * (nearness - 1)))
        drive[:, (times_s >= onset_s) & (times_s < onset_s + duration_s)] = seen[:, None]
    lags_s = np.arange(0, 30, _TICK_S)
    kernel = stats.gamma.pdf(lags_s, protocol.response_peak_s + 1) - stats.gamma.pdf(lags_s, 14) / 5
    return signal.lfilter(kernel / kernel.sum(), [1], drive)


def _motion(grid: Grid, protocol: BoldProtocol, random: np.random.Generator) -> list[np.ndarray]:
    """Return each volume's matrix between voxel indices: a random walk that moves the cortex by about `motion_mm`."""
    walk = np.cumsum(random.normal(size=(protocol.volumes, 6)), axis=0)
    walk -= walk.mean(axis=0)
    walk *= protocol.motion_mm / np.linalg.norm(walk, axis=1).max()
    centre, matrices = np.array(grid.shape) / 2, []
    for step in walk:
        matrix = np.eye(4)
        matrix[:3, :3] = Rotation.from_rotvec(step[3:] / 60).as_matrix()
        matrix[:3, 3] = centre - matrix[:3, :3] @ centre + step[:3] / protocol.voxel_mm
        matrices.append(matrix)
    return matrices
