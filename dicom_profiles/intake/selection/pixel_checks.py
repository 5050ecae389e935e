"""Lists the checks of a study that need its pixels, which `inspect` does not read."""

from typing import NamedTuple

from dicom_profiles.intake.selection.choice import is_likely_b0
from dicom_profiles.intake.selection.roles import SeriesAssignment
from dicom_profiles.intake.series.instances import is_trace


class PixelCheck(NamedTuple):
    """A check that needs the pixels, with the question that it answers."""

    code: str
    question: str


def pixel_checks(assignment: SeriesAssignment) -> list[PixelCheck]:
    """Return what a run would check beyond the headers. Without a diffusion series that it can read, nothing."""
    if assignment.diffusion is None or assignment.diffusion.flaw:
        return []
    checks = [
        PixelCheck("b_values", "whether each volume is as bright as its b-value says, and all b0 are on one scale"),
        PixelCheck("flips", "whether any volume is stored flipped"),
    ]
    for series in (assignment.diffusion, *assignment.companions):
        if undirected := list(filter(is_trace, series.stack.weightings)):
            guess = "b0" if is_likely_b0(undirected[0], series) else "trace images, and not counted"
            what = f"the weighted volumes without a direction in {series.name} ({len(undirected)})"
            checks.append(PixelCheck("undirected_volumes", f"whether {what} are b0 or traces; here taken as {guess}"))
    for series in assignment.companions:
        question = f"whether {series.name} is distorted like {assignment.diffusion.name}, or in the opposite way"
        checks.append(PixelCheck("polarity", question))
    if assignment.field_map:
        checks.append(PixelCheck("field_map", "whether the field map's values fit its units, and the T1"))
    return [
        *checks,
        PixelCheck("gradients", "whether the gradient directions fit the fibres"),
        PixelCheck("quality", "motion, signal, coverage, the fit to the T1, and damage inside compressed pixels"),
    ]
