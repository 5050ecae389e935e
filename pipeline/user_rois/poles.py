"""Puts a user's temporal poles in place of those that were found in the T1."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pipeline.anatomy.t1_processing import Anatomy
from pipeline.anatomy.template import TEMPORAL_POLE_Y
from pipeline.findings import note
from pipeline.side import Side
from pipeline.user_rois.names import BadRoi

# In MNI space, on the right.
USUAL_POLE_MM = (35.0, TEMPORAL_POLE_Y, -30.0)
# An earlier resection leaves the lobe's end up to about this far from there.
MAX_POLE_OFFSET_MM = 50.0


def with_user_poles(anatomy: Anatomy, poles: Mapping[Side, Sequence[float]]) -> Anatomy:
    """Return the anatomy with these temporal poles, in the T1's RAS millimetres, and a note for each.

    Raises `BadRoi` for a pole on the wrong side, or far from where one can be.
    """
    given, findings = {Side(side): np.array(point, dtype=float) for side, point in poles.items()}, []
    for side, pole in given.items():
        in_mni = anatomy.mni.to_mni(pole[None])[0] * [side.sign, 1, 1]
        if not (in_mni[0] > 0 and np.linalg.norm(in_mni - USUAL_POLE_MM) <= MAX_POLE_OFFSET_MM):
            raise BadRoi(f"The point given as the {side} temporal pole is not at the front of that temporal lobe.")
        findings.append(note("supplied_pole", f"The {side} distances start at a temporal pole that a user set."))
    return replace(anatomy, temporal_poles={**anatomy.temporal_poles, **given}, findings=(*anatomy.findings, *findings))
