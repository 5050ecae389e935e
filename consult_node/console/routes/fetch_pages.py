"""The page that searches a source, and has the node fetch a study from it."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Form, HTTPException, Request, Response
from fastapi.responses import RedirectResponse

from consult_node.console.rendering import page
from consult_node.console.routes.dependencies import Node, WhoSentTheForm
from consult_node.retrieve.desk import SEARCH_KEYS, PullDesk
from pipeline.findings import UsageError

Text = Annotated[str, Form()]

router = APIRouter(include_in_schema=False)


@router.get("/fetch")
def search_form(request: Request, node: Node) -> Response:
    """Show the search form and the latest pulls. A source holds every patient, so viewing accounts get status 403."""
    if not request.state.visitor.may_act:
        raise HTTPException(403, "This account may only view.")
    return _page(request, node)


@router.post("/fetch")
def search(
    request: Request,
    node: Node,
    who: WhoSentTheForm,
    source: Text = "",
    by: Annotated[Literal["patient", "accession", "study"], Form()] = "patient",
    value: Text = "",
) -> Response:
    """Search a source and show what matches. The form is posted, so that no ID stays in the browser's history."""
    asked: dict[str, Any] = {"source": source, "by": by, "value": value}
    try:
        return _page(request, node, found=PullDesk(node.config, node.ledger).search(source, by, value, who), **asked)
    except UsageError as error:
        return _page(request, node, 409, error=str(error), **asked)


@router.post("/fetch/study")
def fetch(node: Node, who: WhoSentTheForm, source: Text = "", study: Text = "") -> Response:
    """Have the node fetch a study, and redirect to the list of pulls."""
    PullDesk(node.config, node.ledger).request(source, study, who)
    return RedirectResponse("/fetch", 303)


def _page(request: Request, node: Node, status: int = 200, **values: Any) -> Response:
    blank = {"source": "", "by": "patient", "value": "", "found": None, "error": ""}
    lines = PullDesk(node.config, node.ledger).recent()
    return page(request, "fetch", status, sources=node.config.sources, keys=SEARCH_KEYS, lines=lines, **blank | values)
