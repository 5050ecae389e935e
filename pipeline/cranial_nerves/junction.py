"""Finds where a pathway's left and right tracks cross, as they do in the optic chiasm."""

import numpy as np
from scipy.spatial.distance import cdist

from pipeline.cranial_nerves.recipe import Junction
from pipeline.findings import Finding, review

# Centre lines that stay further apart than this do not cross.
CROSSING_MM = 4.0
# The template places a healthy chiasm to within about 3 mm.
USUAL_OFFSET_MM = 5.0


def crossing(first: np.ndarray, second: np.ndarray) -> np.ndarray | None:
    """Return the point where two centre lines come closest, or None if they stay too far apart to cross."""
    distances = cdist(first, second)
    if not distances.size or distances.min() > CROSSING_MM:
        return None
    on_first, on_second = np.unravel_index(distances.argmin(), distances.shape)
    return (first[on_first] + second[on_second]) / 2


def junction_findings(junction: Junction, found: np.ndarray | None, expected: np.ndarray) -> list[Finding]:
    """Return a finding if the junction was not found, or lies far from where it was expected."""
    name = junction.region
    advice = f"Check it in the report. If it is misplaced, draw it as the ROI '{name}' and run again."
    if found is None:
        return [
            review(
                f"{name}_not_confirmed", f"The data show no fibres that cross where the {name} was expected. {advice}"
            )
        ]
    if (offset_mm := float(np.linalg.norm(found - expected))) > USUAL_OFFSET_MM:
        message = f"The {name} was found {offset_mm:.0f} mm from where it was expected, as with a tumour. {advice}"
        return [review(f"{name}_displaced", message)]
    return []
