"""Renders the console's pages from templates. Everything is escaped, so header text stays text."""

import base64
import hashlib
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response

from consult_node.config.model import GIB
from consult_node.console import paths
from consult_node.recall.wording import BECAUSE
from dicom_profiles.outputs import wording
from dicom_profiles.outputs.report.patient import person_name, written_date
from pipeline.result_folder.finding_order import by_consequence

STATIC = Path(__file__).parent / "static"
# The style is inside each page, so that the sign-in page needs no other route. The policy admits it by its hash.
_STYLE = (STATIC / "console.css").read_text(encoding="utf-8")
STYLE_HASH = f"sha256-{base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()}"
VERSION = version("consult-node")


def _clock(moment: float, with_seconds: bool = False) -> str:
    """Format a time in the node's time zone, with the month in letters as in the report."""
    local = time.localtime(moment)
    return f"{written_date(time.strftime('%Y%m%d', local))} {time.strftime('%X' if with_seconds else '%H:%M', local)}"


def _duration(seconds: float) -> str:
    minutes, rest = divmod(max(round(seconds), 0), 60)
    return " ".join(f"{count} {unit}" for count, unit in ((minutes, "min"), (rest, "s")) if count) or "0 s"


_TEMPLATES = Environment(
    loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
)
_TEMPLATES.globals |= {
    "style": Markup(_STYLE),
    "version": VERSION,
    "now": time.time,
    "api": paths.API,
    "because": BECAUSE,
}
_TEMPLATES.filters |= {
    "by_consequence": by_consequence,
    "clock": _clock,
    "duration": _duration,
    "gib": lambda size: f"{size / GIB:,.1f} GiB",
    "person": lambda name: person_name(name) or "Name not recorded",
    "date": written_date,
    "mm": wording.millimetres,
    "span": wording.span,
    "words": wording.words,
}


def page(request: Request, template: str, status: int = 200, **values: Any) -> HTMLResponse:
    """Render a template with `values`, the visitor and the console's settings."""
    shared = {"visitor": request.state.visitor, "settings": request.state.settings, "path": request.scope["path"]}
    shared["has_sources"] = "app" in request.scope and bool(request.app.state.actions.config.sources)
    return HTMLResponse(_TEMPLATES.get_template(f"{template}.html").render(shared | values), status)


def problem(request: Request, status: int, sentence: str) -> Response:
    """Return an error response: JSON for a program, and a page for a person."""
    if paths.is_for_programs(request):
        return JSONResponse({"detail": sentence}, status)
    return page(request, "problem", status, sentence=sentence)
