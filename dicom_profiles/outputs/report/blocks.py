"""Building blocks of a PDF. Every string that passes through them is drawn as text and never read as markup."""

from collections.abc import Sequence
from contextlib import closing
from io import BytesIO
from threading import Lock
from typing import TypeAlias
from xml.sax.saxutils import escape

from PIL.Image import Image as Bitmap
from reportlab import rl_config
from reportlab.lib.colors import Color, HexColor, white
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.pdfbase.pdfmetrics import registerFont, stringWidth
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import BaseDocTemplate, CondPageBreak, Flowable, Frame, Image, PageTemplate, Paragraph, Table

from dicom_profiles.outputs.headers.study import DISCLAIMER, VERSION
from dicom_profiles.outputs.rendering.fonts import drawable, font_file
from dicom_profiles.outputs.segments import Colour
from dicom_profiles.source import PRODUCT

REGULAR, BOLD = "DejaVuSans", "DejaVuSans-Bold"
registerFont(TTFont(REGULAR, font_file()))
registerFont(TTFont(BOLD, font_file(bold=True)))
rl_config.useA85 = 0  # it would spend seconds turning pictures into ASCII

INK, MUTED, RULE, PALE = HexColor("#1b2430"), HexColor("#566170"), HexColor("#c9cfd6"), HexColor("#f1f3f6")
NAVY, ALARM, ALARM_TINT = HexColor("#17405f"), HexColor("#b3300f"), HexColor("#fbe3da")
BORDER = 15 * mm
WIDTH = A4[0] - 2 * BORDER
GAP = 2 * mm
CAPTURE_DPI = 110  # a page about fills the height of a reading monitor

BODY = ParagraphStyle("body", fontName=REGULAR, fontSize=8.5, leading=11.2, textColor=INK)
STRONG = ParagraphStyle("strong", BODY, fontName=BOLD)
ALERT = ParagraphStyle("alert", STRONG, textColor=ALARM)
SMALL = ParagraphStyle("small", BODY, fontSize=7.3, leading=9.6, textColor=MUTED, spaceBefore=3, spaceAfter=3)
LEAD_IN = ParagraphStyle("lead-in", SMALL, keepWithNext=True)
LARGE = ParagraphStyle("large", STRONG, fontSize=12, leading=15)
TITLE = ParagraphStyle("title", STRONG, fontSize=16, leading=20, textColor=NAVY, spaceAfter=5)
HEADING = ParagraphStyle("heading", TITLE, fontSize=11, leading=14, spaceBefore=10, spaceAfter=3, keepWithNext=True)

Cell: TypeAlias = str | Flowable
# Neither reportlab's fonts nor PDFium may be used by two threads at once.
_LIBRARY_IN_USE = Lock()


class EndOfSummary(CondPageBreak):
    """Starts a new page, unless the summary has overflowed and only just begun one."""

    def __init__(self) -> None:
        super().__init__(180 * mm)

    def wrap(self, width: float, height: float) -> tuple[float, float]:
        """Break the page if too little of it is left, and always on the first."""
        return super().wrap(width, 0 if self.canv.getPageNumber() == 1 else height)


def text(words: str, style: ParagraphStyle = BODY) -> Paragraph:
    """Return a paragraph of plain text."""
    return Paragraph(escape(drawable(words)), style)


def heading(words: str) -> Paragraph:
    """Return a section heading."""
    return text(words, HEADING)


def ink(colour: Colour) -> Color:
    """Return an RGB colour as reportlab's."""
    return Color(*(channel / 255 for channel in colour))


def table(
    header: Sequence[str], rows: Sequence[Sequence[Cell]], weights: Sequence[float], extra: Sequence[tuple] = ()
) -> Table:
    """Return a ruled table across the page. `weights` are the columns' relative widths; `header` may be empty."""
    top = [[text(name, STRONG) for name in header]] if header else []
    cells = top + [[text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows]
    style = [
        ("FONTNAME", (0, 0), (-1, -1), REGULAR),
        ("VALIGN", (0, 0), (-1, -1), "TOP"),
        ("TOPPADDING", (0, 0), (-1, -1), 2),
        ("BOTTOMPADDING", (0, 0), (-1, -1), 2.5),
        ("LINEBELOW", (0, 0), (-1, -1), 0.4, RULE),
        *([("BACKGROUND", (0, 0), (-1, 0), PALE)] if header else []),
        *extra,
    ]
    widths = [WIDTH * weight / sum(weights) for weight in weights]
    return Table(cells, widths, style=style, repeatRows=len(top), spaceAfter=2)


def banner(word: str, sentence: str, colour: Color) -> Table:
    """Return a coloured band with a large word and a sentence."""
    cells = [
        text(word, ParagraphStyle("word", LARGE, textColor=white)),
        text(sentence, ParagraphStyle("sentence", BODY, textColor=white)),
    ]
    style = [
        ("BACKGROUND", (0, 0), (-1, -1), colour),
        ("VALIGN", (0, 0), (-1, -1), "MIDDLE"),
        *((padding, (0, 0), (-1, -1), 5) for padding in ("TOPPADDING", "BOTTOMPADDING")),
    ]
    return table((), [cells], (1, 6), style)


def picture(bitmap: Bitmap, columns: int) -> Image:
    """Return a picture that fits one cell of a `grid` with that many columns."""
    file = BytesIO()
    bitmap.save(file, "JPEG", quality=80, subsampling=0)
    file.seek(0)
    width = WIDTH / columns - GAP
    return Image(file, width, width * bitmap.height / bitmap.width)


def grid(cells: Sequence[Flowable | list[Flowable]], columns: int) -> Table:
    """Return the cells laid out in equal columns across the page."""
    padded = [*cells, *[[]] * (-len(cells) % columns)]
    rows = [padded[start : start + columns] for start in range(0, len(padded), columns)]
    sides = ("LEFTPADDING", "RIGHTPADDING", "TOPPADDING", "BOTTOMPADDING")
    style = [("VALIGN", (0, 0), (-1, -1), "TOP"), *((side, (0, 0), (-1, -1), GAP / 2) for side in sides)]
    return Table(rows, [WIDTH / columns] * columns, style=[("FONTNAME", (0, 0), (-1, -1), REGULAR), *style])


def pictures(bitmaps: Sequence[Bitmap], columns: int) -> Table:
    """Return the bitmaps laid out in equal columns across the page."""
    return grid([picture(bitmap, columns) for bitmap in bitmaps], columns)


def document(title: str, story: Sequence[Flowable], patient: str, warning: str = "", bare_top: bool = False) -> bytes:
    """Return an A4 PDF. Each page is headed by the patient and any `warning`, since pages get separated.

    With `bare_top`, the first page has them at its foot, so that the story's first line is the document's.
    """

    def decorate(canvas: Canvas, _: BaseDocTemplate) -> None:
        top, bottom, right = A4[1] - 10 * mm, 9 * mm, A4[0] - BORDER
        if bare_top and canvas.getPageNumber() == 1:
            top = bottom - 3.5 * mm
        canvas.setFont(REGULAR, 7.3)
        canvas.setFillColor(MUTED)
        canvas.drawString(BORDER, top, _shortened(drawable(patient), 7.3, WIDTH - 25 * mm))
        canvas.drawString(BORDER, bottom, f"{PRODUCT} {VERSION}. {DISCLAIMER} Check it against the patient's images.")
        canvas.drawRightString(right, bottom, f"Page {canvas.getPageNumber()}")
        canvas.setFont(BOLD, 9)
        canvas.setFillColor(ALARM)
        canvas.drawRightString(right, top, warning)

    file = BytesIO()
    frame = Frame(BORDER, 13 * mm, WIDTH, A4[1] - 26 * mm, 0, 0, 0, 0)
    pages = [PageTemplate(frames=[frame], onPageEnd=decorate)]
    template = BaseDocTemplate(
        file, pagesize=A4, pageTemplates=pages, title=title, author=PRODUCT, initialFontName=REGULAR
    )
    with _LIBRARY_IN_USE:
        template.build(list(story))
    return file.getvalue()


def page_bitmaps(pdf: bytes, which: slice = slice(None)) -> list[Bitmap]:
    """Return the PDF's pages as bitmaps, so that the captures cannot differ from the PDF."""
    from pypdfium2 import PdfDocument

    with _LIBRARY_IN_USE, closing(PdfDocument(pdf)) as pages:
        chosen = range(len(pages))[which]
        return [pages[index].render(scale=CAPTURE_DPI / 72).to_pil().convert("RGB") for index in chosen]


def _shortened(line: str, size: float, width: float) -> str:
    while stringWidth(line, REGULAR, size) > width:
        line = line[: min(len(line), 300) - 2] + "…"
    return line
