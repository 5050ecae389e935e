"""The report's section on each radiation's probability map."""

from reportlab.platypus import Flowable, KeepTogether

from dicom_profiles.outputs.rendering.probability import probability_pictures
from dicom_profiles.outputs.rendering.scene import Scene
from dicom_profiles.outputs.report import blocks

EXPLANATION = (
    "The colour shows how strongly the diffusion data support the radiation in each voxel, from 0 to 1. The tract is "
    "where it reaches 0.5, the dot is the tip, and the pale outline is the safety margin. The map is not calibrated "
    "against real fibres, and tissue without colour is not proven safe."
)


def probability_section(scene: Scene) -> list[Flowable]:
    """Return a row of pictures for each side that was found, or nothing."""
    rows = [
        blocks.pictures(probability_pictures(scene, side, radiation, radiation.probability), 3)
        for side, radiation in scene.result.radiations.items()
        if radiation and radiation.probability
    ]
    lead = [blocks.heading("Probability of the loop"), blocks.text(EXPLANATION, blocks.LEAD_IN)]
    return [KeepTogether([*lead, *rows])] if rows else []
