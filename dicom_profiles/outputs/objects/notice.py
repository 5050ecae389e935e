"""Writes a notice as a Secondary Capture, so that a refusal or a recall is seen where the result was expected."""

from collections.abc import Sequence
from pathlib import Path

from PIL import Image, ImageDraw

from dicom_profiles.outputs.headers.study import DISCLAIMER, VERSION, OutputSeries, OutputStudy, save
from dicom_profiles.outputs.objects.captures import captures
from dicom_profiles.outputs.rendering.fonts import font, wrapped
from dicom_profiles.source import FIRST_EDITION, PRODUCT, Edition

SERIES_NUMBER = 9099
SIZE, BORDER, LINE_HEIGHT = 1024, 56, 36
LINES_A_PAGE = 20
ALARM = (170, 40, 20)


def write_notice(
    reference: Path, title: str, lines: Sequence[str], folder: Path, edition: Edition = FIRST_EDITION
) -> list[Path]:
    """Write captures into `folder` that join the study of the DICOM file `reference`. Most notices need one.

    A notice about a result is numbered as that result's `edition` is.
    """
    rows = [row for line in lines for row in (*wrapped(line, font(25), SIZE - 2 * BORDER), "")][:-1] or [""]
    pages = [_page(title, rows[start : start + LINES_A_PAGE]) for start in range(0, len(rows), LINES_A_PAGE)]
    datasets = captures(OutputStudy.of(reference, edition=edition), OutputSeries(SERIES_NUMBER, title, "OT"), pages)
    return [save(dataset, folder / f"notice-{dataset.InstanceNumber}.dcm") for dataset in datasets]


def _page(title: str, rows: Sequence[str]) -> Image.Image:
    page = Image.new("RGB", (SIZE, SIZE))
    draw = ImageDraw.Draw(page)
    draw.rectangle((0, 0, SIZE, 150), ALARM)
    heading = font(34, bold=True)
    draw.text((BORDER, 75), "\n".join(wrapped(title, heading, SIZE - 2 * BORDER)), "white", heading, "lm")
    for index, row in enumerate(rows):
        draw.text((BORDER, 190 + index * LINE_HEIGHT), row, "white", font(25))
    draw.text((BORDER, SIZE - BORDER), f"{PRODUCT} {VERSION}. {DISCLAIMER}", "silver", font(18))
    return page
