"""Another method's tip, as a check on the first method's."""

from pipeline.findings import Finding, note, review
from pipeline.result import Opinion, Radiation
from pipeline.side import Side


def opinion_findings(opinion: Opinion, radiation: Radiation | None) -> list[Finding]:
    """Only a longer loop is a doubt: the other methods often read it short, and a shorter one is within the mask."""
    if radiation is None or opinion.ml_tp_mm >= radiation.ml_tp_range_mm[0]:
        return []
    message = (
        f"The second opinion ({opinion.method}) puts the {opinion.side} loop {opinion.ml_tp_mm} mm behind the temporal "
        f"pole, in front of the nearest {radiation.ml_tp_range_mm[0]} mm that the range allows. Look at both tips in "
        "the report, and plan with the nearer unless it is clearly false."
    )
    return [review("second_opinion_further_forward", message)]


def no_opinion(method: str, side: Side, cause: str) -> Finding:
    return note("no_second_opinion", f"The {method} method gives no second opinion on the {side}, because {cause}.")
