"""The report's first line: on each side, how far behind the pole a resection stays clear of the safety margin."""

from reportlab.lib.styles import ParagraphStyle
from reportlab.platypus import Flowable

from dicom_profiles.outputs.report import blocks
from dicom_profiles.outputs.report.blocks import ALARM, ALERT, STRONG, text
from dicom_profiles.outputs.wording import millimetres
from pipeline.measures.clearance import clear_resection_mm
from pipeline.result import Result
from pipeline.side import Side

ANSWER = ParagraphStyle("answer", STRONG, fontSize=17, leading=22)
NO_ANSWER = ParagraphStyle("no answer", ANSWER, textColor=ALARM)
WARNING = ParagraphStyle("warning", ALERT, rightIndent=20)  # so that it does not run into the other side's words
NOT_FOUND = "The tract was not found in these images. It may lie in the path of any resection."


def answer_section(result: Result) -> list[Flowable]:
    """Return the answer for each side, left beside right, or nothing if the optic radiation was not asked for."""
    return [blocks.grid([_answer(result, side) for side in Side], 2)] if result.radiations else []


def _answer(result: Result, side: Side) -> list[Flowable]:
    name, radiation = side.capitalize(), result.radiations.get(side)
    if radiation is None:
        return [text(f"{name}: unknown", NO_ANSWER), text(NOT_FOUND, WARNING)]
    if not (clear_mm := clear_resection_mm(radiation, result.to_head)):
        meaning = "The safety margin reaches the level of the temporal pole, so any resection may enter it."
        return [text(f"{name}: no length is clear", NO_ANSWER), text(meaning, WARNING)]
    length = millimetres(clear_mm)
    meaning = f"A resection that ends up to {length} behind the {side} temporal pole stays clear of the safety margin."
    return [text(f"{name}: clear to {length}", ANSWER), text(meaning)]
