"""One head's tissues and bundles, in the template's space, with the shape that makes them a patient's."""

from dataclasses import dataclass

from pipeline.image import Image
from pipeline.side import Side
from pipeline.simulation.anatomy import lesions, nerves
from pipeline.simulation.anatomy.neighbours import neighbours
from pipeline.simulation.anatomy.phantom import build_phantom
from pipeline.simulation.anatomy.radiation import SimulatedRadiation, build_radiation
from pipeline.simulation.anatomy.temporal_lobe import polar_bundles
from pipeline.simulation.geometry.bundles import Bundle
from pipeline.simulation.geometry.placement import Shape
from pipeline.simulation.head import Head


@dataclass(frozen=True, eq=False)
class SimulatedAnatomy:
    """A head's tissue phantom and optic radiations in the template's space, and its deformation."""

    head: Head
    shape: Shape
    phantom: Image
    radiations: dict[Side, SimulatedRadiation]

    @property
    def bundles(self) -> dict[str, Bundle]:
        """All named bundles of the head, by name."""
        radiations = {f"optic_radiation_{side}": radiation.sheet for side, radiation in self.radiations.items()}
        others = neighbours() | (polar_bundles() if self.head.realistic_stem else {})
        return radiations | nerves.optic_tracks(self.head) | nerves.olfactory_tracts(self.head) | others


def build_anatomy(head: Head, voxel_mm: int) -> SimulatedAnatomy:
    """Return the anatomy of `head`, with a phantom of this voxel size. Raises `ValueError` if a loop does not fit."""
    shape = Shape(head)
    radiations = {side: build_radiation(head, shape, side) for side in Side}
    if resection := head.resection:
        radiations[resection.side] = radiations[resection.side].cut_at(lesions.posterior_wall_y_mm(resection))
    return SimulatedAnatomy(head, shape, build_phantom(head, voxel_mm), radiations)
