"""How far back a resection can go before it reaches the margin and the loop."""

from reportlab.platypus import Flowable

from dicom_profiles.outputs.report import blocks
from pipeline.result import ResectionEffect, Result
from pipeline.side import Side

EXPLANATION = (
    "Each row is a resection of everything anterior to a plane that far behind the temporal pole. The percentage "
    "counts computed streamlines, which are not nerve fibres: it does not predict the visual field."
)


def resection_section(result: Result) -> list[Flowable]:
    """Return the table of what each length of resection would reach, or nothing if no radiation was found."""
    cuts = {(side, cut.length_mm): cut for side, r in result.radiations.items() if r for cut in r.resections}
    lengths = sorted({length for _, length in cuts})
    if not lengths:
        return []
    header = ["From the pole", *(f"{side.capitalize()}: {what}" for side in Side for what in ("margin", "loop cut"))]
    rows = [[f"{mm:g} mm", *(cell for side in Side for cell in _cells(cuts.get((side, mm))))] for mm in lengths]
    tints = [
        ("BACKGROUND", (1 + 2 * column, row), (2 + 2 * column, row), blocks.ALARM_TINT)
        for row, mm in enumerate(lengths, 1)
        for column, side in enumerate(Side)
        if (side, mm) in cuts and cuts[side, mm].enters_margin
    ]
    divider = ("LINEBEFORE", (3, 0), (3, -1), 3, blocks.white)
    return [
        blocks.heading("What a resection would reach"),
        blocks.text(EXPLANATION, blocks.LEAD_IN),
        blocks.table(header, rows, [1] * 5, [*tints, divider]),
    ]


def _cells(cut: ResectionEffect | None) -> list[blocks.Cell]:
    if cut is None:
        return ["unknown", "unknown"]
    return [
        blocks.text("entered", blocks.ALERT) if cut.enters_margin else "not entered",
        _percentage(cut.loop_share_cut),
    ]


def _percentage(fraction: float) -> str:
    """Return a fraction as a percentage, without rounding a few cut streamlines down to none."""
    return "under 1%" if 0 < fraction < 0.01 else f"{fraction:.0%}"
