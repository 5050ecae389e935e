"""One head's tissues and bundles, in the template's space, with the shape that makes them a patient's."""

from dataclasses import dataclass

from pipeline.image import Image
from pipeline.side import Side
from pipeline.simulation.anatomy import lesions, nerves
from pipeline.simulation.anatomy.neighbours import neighbours
from pipeline.simulation.anatomy.phantom import phantom_of
from pipeline.simulation.anatomy.radiation import SimulatedRadiation, radiation_of
from pipeline.simulation.anatomy.temporal_lobe import polar_bundles
from pipeline.simulation.geometry.bundles import Bundle
from pipeline.simulation.geometry.placement import Shape
from pipeline.simulation.head import Head


@dataclass(frozen=True, eq=False)
class SimulatedAnatomy:
    head: Head
    shape: Shape
    phantom: Image
    radiations: dict[Side, SimulatedRadiation]

    @property
    def bundles(self) -> dict[str, Bundle]:
        radiations = {f"optic_radiation_{side}": radiation.sheet for side, radiation in self.radiations.items()}
        others = neighbours() | (polar_bundles() if self.head.realistic_stem else {})
        return radiations | nerves.optic_tracks(self.head) | nerves.olfactory_tracts(self.head) | others


def anatomy_of(head: Head, voxel_mm: int) -> SimulatedAnatomy:
    shape = Shape(head)
    radiations = {side: radiation_of(head, shape, side) for side in Side}
    if resection := head.resection:
        radiations[resection.side] = radiations[resection.side].cut_at(lesions.back_wall_y_mm(resection))
    return SimulatedAnatomy(head, shape, phantom_of(head, voxel_mm), radiations)
