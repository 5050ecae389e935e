"""What a perfect analysis of a simulated study would find. Positions are the T1's RAS millimetres."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.core.streamlines import Streamlines
from pipeline.image import Grid, Image, transform
from pipeline.side import Side
from pipeline.simulation.acquisition.series import SimulatedSeries
from pipeline.simulation.anatomy import nerves
from pipeline.simulation.anatomy.model import SimulatedAnatomy
from pipeline.simulation.anatomy.phantom import FULL, HORN_RADIUS_MM, PhantomChannel, horn
from pipeline.simulation.anatomy.radiation import BUNDLE_ENDS
from pipeline.simulation.geometry.bundles import Bundle, mirrored
from pipeline.simulation.geometry.placement import Placement, resample
from pipeline.simulation.geometry.template import occipital_pole_surface, temporal_pole_surface

NML_TP_ORIGIN_MM = 25.0  # by definition


@dataclass(frozen=True, eq=False)
class SideTruth:
    """The true distances and landmarks of one side.

    Distances are along the anterior-posterior axis of the rigidly aligned head. A lobectomy does not move the pole.
    """

    ml_tp_mm: float
    nml_tp_mm: float
    ml_th_mm: float  # positive when the loop is anterior to the horn's tip
    ml_op_mm: float
    tip: np.ndarray
    temporal_pole: np.ndarray
    occipital_pole: np.ndarray
    horn_tip: np.ndarray
    lgn: np.ndarray


@dataclass(frozen=True, eq=False)
class Truth:
    """The ground truth of a simulated study: its structures, landmarks, transforms and artefacts."""

    grid: Grid  # the T1's
    diffusion: SimulatedSeries
    reverse: SimulatedSeries | None
    diffusion_to_t1: np.ndarray  # from the still head of the diffusion series
    _anatomy: SimulatedAnatomy
    _placement: Placement

    @property
    def head_to_t1(self) -> np.ndarray:
        """The matrix from the rigidly aligned head to the T1. Its second column is the anterior direction."""
        return self._placement.head_to_scanner

    @property
    def chiasm(self) -> np.ndarray:
        """The centre of the optic chiasm."""
        return self.from_template(nerves.chiasm_centre(self._anatomy.head))

    def from_template(self, points: np.ndarray) -> np.ndarray:
        """Return template points in the T1's space."""
        return self._placement.from_template(np.asarray(points, float))

    def to_template(self, points: np.ndarray) -> np.ndarray:
        """Return points of the T1 in the template's space."""
        return self._placement.to_template(np.asarray(points, float))

    def side(self, side: Side) -> SideTruth:
        """Return the true distances and landmarks of one side."""
        radiation, to_head = self._anatomy.radiations[side], self._anatomy.shape.from_template
        sheet = radiation.sheet.mapped(to_head)
        tip = _most_anterior(sheet.fibres + sheet.radii_mm[..., None] * [0, 1, 0])
        temporal_pole = _most_anterior(to_head(mirrored(temporal_pole_surface(), side)))
        occipital_pole = -_most_anterior(-to_head(mirrored(occipital_pole_surface(), side)))
        horn_tip = _most_anterior(to_head(np.add(horn(side).fibres, [0, HORN_RADIUS_MM, 0])))
        landmarks = np.array([tip, temporal_pole, occipital_pole, horn_tip, to_head(radiation.lgn_mm)])
        return SideTruth(
            float(temporal_pole[1] - tip[1]),
            float(NML_TP_ORIGIN_MM - radiation.sheet.max_y_mm.max()),
            float(tip[1] - horn_tip[1]),
            float(tip[1] - occipital_pole[1]),
            *transform(self.head_to_t1, landmarks),
        )

    @property
    def structures(self) -> list[str]:
        """The names that `mask`, `fibres` and `centre_line` take."""
        return list(self._structures)

    def mask(self, name: str, grid: Grid | None = None) -> Image:
        """Return where a structure runs through brain tissue, on the T1's grid or another with cubic voxels.

        Raises `ValueError` if `name` is not in `structures`.
        """
        grid = grid or self.grid
        inside = np.zeros(grid.shape, bool)
        for part in self._parts(name):
            voxels, fraction, _ = part.cover(grid)
            inside[voxels] |= fraction >= 0.5
        tissues = self._anatomy.phantom
        where = self.to_template(grid.to_world(np.argwhere(inside)))
        brain = (PhantomChannel.WHITE, PhantomChannel.GREY)
        inside[inside] = sum(tissues.with_data(tissues.data[..., c]).sample(where) for c in brain) > FULL / 4
        return Image(inside, grid.affine)

    def fibres(self, name: str) -> Streamlines:
        """Return a structure's true fibres. Raises `ValueError` if `name` is not in `structures`."""
        return Streamlines.of(
            [
                fibre[radii > 0]
                for part in self._parts(name)
                for fibre, radii in zip(part.fibres, part.radii_mm, strict=True)
            ]
        )

    def centre_line(self, name: str) -> np.ndarray:
        """Return the mean of a structure's fibres. Raises `ValueError` if `name` is not in `structures`."""
        fibres = self.fibres(name)
        # The fibres' points are about evenly spaced, so they are matched by index and need no arc-length resampling.
        positions = np.linspace(0, 1, fibres.counts.max())
        return np.mean([[np.interp(positions, np.linspace(0, 1, len(f)), c) for c in f.T] for f in fibres], axis=0).T

    def tissues(self, grid: Grid | None = None) -> dict[str, Image]:
        """Return the volume fractions `white`, `grey` and `fluid` that the T1 shows. `fluid` is CSF and the eyes."""
        grid = grid or self.grid
        fractions = resample(self._anatomy.phantom, grid, self.to_template)
        channels = {"white": PhantomChannel.WHITE, "grey": PhantomChannel.GREY, "fluid": PhantomChannel.CSF}
        return {name: Image(fractions[..., channel] / FULL, grid.affine) for name, channel in channels.items()}

    @cached_property
    def _structures(self) -> dict[str, list[Bundle]]:
        structures = {name: [bundle] for name, bundle in self._anatomy.bundles.items()}
        for side, radiation in self._anatomy.radiations.items():
            structures |= {f"{name}_{side}": [radiation.bundle(name)] for name in BUNDLE_ENDS}
        return structures | nerves.optic_segments(self._anatomy.head)

    def _parts(self, name: str) -> list[Bundle]:
        if name not in self._structures:
            raise ValueError(f"This head has no {name}. It has: {', '.join(self.structures)}")
        return [part.mapped(self.from_template) for part in self._structures[name]]


def _most_anterior(points: np.ndarray) -> np.ndarray:
    flat = points.reshape(-1, 3)
    return flat[flat[:, 1].argmax()]
