"""Another method's tip, as a check on the first method's."""

from pipeline.findings import Finding, note, review
from pipeline.result import Opinion, Radiation
from pipeline.side import Side


def opinion_findings(opinion: Opinion, radiation: Radiation | None) -> list[Finding]:
    """Return a warning if the second opinion puts the tip anterior to the first method's range.

    A shorter loop gives none: the other methods often read it short, and it lies within the mask.
    """
    if radiation is None or opinion.ml_tp_mm >= radiation.ml_tp_range_mm[0]:
        return []
    message = (
        f"The second opinion ({opinion.method}) puts the {opinion.side} loop {opinion.ml_tp_mm} mm behind the temporal "
        f"pole, in front of the nearest {radiation.ml_tp_range_mm[0]} mm that the range allows. Look at both tips in "
        "the report, and plan with the nearer unless it is clearly false."
    )
    return [review("second_opinion_further_forward", message)]


def no_opinion(method: str, side: Side, cause: str) -> Finding:
    """Return the note that says why a method gave no second opinion on one side."""
    return note("no_second_opinion", f"The {method} method gives no second opinion on the {side}, because {cause}.")
