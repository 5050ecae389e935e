"""Looks for fluid where the temporal stem should be. A loop that a cyst has cut still tracks, behind the cyst."""

import numpy as np
from scipy import ndimage

from pipeline.anatomy.template import template
from pipeline.findings import Finding, review
from pipeline.tracking.rois import ROI_VOXEL_MM
from pipeline.tracking.tracker import Tracker

# Brain tissue stays near 0.8 µm²/ms, oedema and tumour pass this, and fluid reaches 3.
MIN_LESION_DIFFUSIVITY = 1.6
# A healthy temporal horn or sulcus is a slit, which holds no ball of this radius.
MIN_RADIUS_MM = 3.5
# Where the template has less white matter than this, any CSF is the Sylvian fissure or a cistern.
MIN_TEMPLATE_WHITE = 0.2


def stem_lesion_findings(tracker: Tracker) -> list[Finding]:
    """Return a warning if the temporal stem contains a body of high diffusivity, such as a cyst or oedema."""
    rois, field = tracker.rois, tracker.field
    high_md = field.image(field.tensors.md).on(rois.grid).data > MIN_LESION_DIFFUSIVITY
    depth_mm = ndimage.distance_transform_edt(high_md, sampling=ROI_VOXEL_MM)
    stem = rois.masks["temporal_stem"]
    depths_mm = depth_mm[stem][template("wm").sample(rois.mni[stem]) > MIN_TEMPLATE_WHITE]
    if not np.any(depths_mm >= MIN_RADIUS_MM):
        return []
    message = (
        f"The {rois.side} temporal stem holds fluid or oedema at least {2 * depths_mm.max():.0f} mm across, such as "
        "a cyst, a cavity or a wide temporal horn. Fibres cannot be followed through it, so the loop may reach further "
        "forward than shown. Do not rely on this side's distance without looking at the images."
    )
    return [review("lesion_in_temporal_stem", message)]
