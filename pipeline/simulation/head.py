"""The settings that describe a simulated patient."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from pipeline.side import Side

Vector = tuple[float, float, float]

BRAIN_CENTRE_MM = np.array([0.0, -20.0, 5.0])


def require_between(name: str, value: float, minimum: float, maximum: float) -> None:
    """Raise `ValueError`, naming the setting, unless `value` lies within the limits."""
    if not minimum <= value <= maximum:
        raise ValueError(f"{name} is {value:g}, and the simulator takes {minimum:g} to {maximum:g}")


@dataclass(frozen=True)
class Loop:
    """Meyer's loop on one side. The limits keep it within the temporal stem."""

    ml_tp_mm: float = 27.0
    turn_radius_mm: float = 6.0  # of the most anterior fibres; 3 is a hairpin
    thickness_mm: float = 3.5
    height_mm: float = 0.0  # of the turn, above its usual place
    density: float = 1.0  # its weight where it shares a voxel; a neighbour has about 0.6

    def __post_init__(self) -> None:
        require_between("ml_tp_mm", self.ml_tp_mm, 16, 37)
        require_between("turn_radius_mm", self.turn_radius_mm, 2, 8)
        require_between("thickness_mm", self.thickness_mm, 1.5, 6)
        require_between("height_mm", self.height_mm, -3, 3)
        require_between("density", self.density, 0.1, 3)


@dataclass(frozen=True)
class Cyst:
    """A ball of CSF in the temporal stem, which interrupts the loop wherever its tip is."""

    side: Side
    radius_mm: float = 9.0


@dataclass(frozen=True)
class Resection:
    """A cavity in the temporal stem. The fibres that it cuts are lost over their whole length."""

    side: Side
    depth_mm: float = 33.0  # from the temporal pole to the cavity's posterior wall, in the template
    lobectomy: bool = False  # also remove the anterior temporal lobe, with its pole

    def __post_init__(self) -> None:
        require_between("depth_mm", self.depth_mm, 15, 42)


@dataclass(frozen=True)
class FaDrop:
    """A ball in which the fraction `share` of the white matter diffuses isotropically. The T1 does not show it."""

    centre_mm: Vector = (17.0, -9.0, -11.5)  # in the template; this is the middle of the right optic tract
    radius_mm: float = 5.0
    share: float = 0.7

    def __post_init__(self) -> None:
        require_between("share", self.share, 0, 1)


@dataclass(frozen=True)
class Head:
    """A patient's loops, size, deformation and lesions. A setting out of range raises `ValueError`."""

    left: Loop = Loop()
    right: Loop = Loop()
    scale: Vector = (1.0, 1.0, 1.0)  # relative to the template, which is larger than most heads
    warp_mm: float = 0.0  # root mean square of a smooth deformation that no affine undoes
    warp_seed: int = 0
    left_lgn_shift_mm: Vector = (0.0, 0.0, 0.0)  # shifts are RAS, in the template
    right_lgn_shift_mm: Vector = (0.0, 0.0, 0.0)
    chiasm_shift_mm: Vector = (0.0, 0.0, 0.0)
    olfactory_tracts: bool = True
    cyst: Cyst | None = None
    resection: Resection | None = None
    fa_drop: FaDrop | None = None
    realistic_stem: bool = False  # add the temporal pole's fibres, and a real brain's dispersion in the stem

    def __post_init__(self) -> None:
        for factor in self.scale:
            require_between("scale", factor, 0.85, 1.15)
        require_between("warp_mm", self.warp_mm, 0, 4)  # more can fold
        require_between("chiasm_shift_mm", float(np.linalg.norm(self.chiasm_shift_mm)), 0, 12)
        for side in Side:
            require_between(f"{side}_lgn_shift_mm", float(np.linalg.norm(self.lgn_shift_mm(side))), 0, 5)

    def loop(self, side: Side) -> Loop:
        """Return the loop of one side."""
        return self.left if side is Side.LEFT else self.right

    def lgn_shift_mm(self, side: Side) -> np.ndarray:
        """Return the shift of one side's LGN."""
        return np.array(self.left_lgn_shift_mm if side is Side.LEFT else self.right_lgn_shift_mm)

    @staticmethod
    def varied(seed: int, left_ml_tp_mm: float, right_ml_tp_mm: float, warp_mm: float = 2.5) -> Head:
        """Return a head whose size, deformation and loop shapes are drawn from `seed`."""
        rng = np.random.default_rng(seed)
        left, right = (
            Loop(ml_tp_mm, rng.uniform(4.5, 7.5), rng.uniform(2.5, 4.5), rng.uniform(-1.5, 1.5))
            for ml_tp_mm in (left_ml_tp_mm, right_ml_tp_mm)
        )
        x, y, z = rng.uniform(0.92, 1.02, 3).tolist()
        return Head(left, right, (x, y, z), warp_mm, seed)


@dataclass(frozen=True)
class Pose:
    """How the head lies in the scanner: turned about the brain's centre, then shifted."""

    degrees: Vector = (0.0, 0.0, 0.0)  # about x (nodding), y and z
    shift_mm: Vector = (0.0, 0.0, 0.0)

    @property
    def matrix(self) -> np.ndarray:
        """The rigid matrix from the aligned head to the scanner."""
        return rigid(Rotation.from_euler("xyz", self.degrees, degrees=True), np.array(self.shift_mm), BRAIN_CENTRE_MM)


def rigid(rotation: Rotation, shift_mm: np.ndarray, centre_mm: np.ndarray) -> np.ndarray:
    """Return the 4×4 matrix that rotates about `centre_mm` and then shifts."""
    matrix = np.eye(4)
    matrix[:3, :3] = rotation.as_matrix()
    matrix[:3, 3] = centre_mm - rotation.apply(centre_mm) + shift_mm
    return matrix
