"""The console's HTML pages.

Each action first shows a form that names the patient, and then calls the same code as the API and the command line.
"""

import math
from functools import partial
from typing import Annotated, Any, Literal
from urllib.parse import urlencode

from fastapi import APIRouter, Form, HTTPException, Query, Request, Response
from fastapi.responses import RedirectResponse

from consult_node.actions import NoSuchJob
from consult_node.console.evidence.places import place_of
from consult_node.console.rendering import page
from consult_node.console.routes.dependencies import Node, WhoSentTheForm
from consult_node.edits.proposal import editable_kinds
from consult_node.store.ledger.jobs import State
from pipeline.findings import UsageError
from pipeline.result_folder.document import RESULT_FILE, ResultDocument, read_document

PAGE_LENGTH = 25

Action = Literal["release", "confirm", "reject", "recall", "retry", "resend", "move", "drop", "purge"]
Text = Annotated[str, Form()]

router = APIRouter(include_in_schema=False)


@router.get("/")
def studies(
    request: Request,
    node: Node,
    search: str = "",
    state: State | None = None,
    number: Annotated[int, Query(alias="page", ge=1)] = 1,
) -> Response:
    """Show one page of the list of studies."""
    found = node.list_jobs(search, state, offset=(number - 1) * PAGE_LENGTH, limit=PAGE_LENGTH)

    def link(**changes: Any) -> str:
        query = {"search": search, "state": state} | changes
        return f"/?{urlencode({name: value for name, value in query.items() if value})}"

    paging = {"number": number, "pages": math.ceil(found.total / PAGE_LENGTH), "link": link}
    overview = {"counts": node.counts().jobs, "health": node.health(), "listener": node.config.listener}
    overview["attention"] = node.attention()
    return page(request, "studies", 200, found=found, search=search, state=state, **paging, **overview)


@router.get("/jobs/{job}")
def study(request: Request, job: int, node: Node) -> Response:
    """Show a job with its result, findings and deliveries."""
    detail = node.detail(job)
    files = {path.name for path in detail.result_folder.glob("*")} if detail.result_folder else set()
    document = read_document(detail.result_folder) if detail.result_folder and RESULT_FILE in files else None
    shown = {"files": files, "sides": _sides(document), "kinds": editable_kinds(document) if document else []}
    place = partial(place_of, document=document if "images" in files else None)
    return page(request, "study", 200, detail=detail, place=place, listener=node.config.listener, **shown)


@router.get("/jobs/{job}/{action}")
def confirmation(request: Request, job: int, action: Action, node: Node) -> Response:
    """Show the form that confirms an action. An account that may only view gets status 403."""
    if not request.state.visitor.may_act:
        raise HTTPException(403, "This account may only view.")
    return _confirmation_page(request, job, action, node)


@router.post("/jobs/{job}/{action}")
def act(
    request: Request,
    job: int,
    action: Action,
    node: Node,
    who: WhoSentTheForm,
    reason: Text = "",
    destination: Text = "",
    to: Text = "",
    force: Annotated[bool, Form()] = False,
) -> Response:
    """Carry out an action and redirect to the job. If it is not allowed, show the form again with the reason."""
    try:
        match action:
            case "release":
                node.release(job, who)
            case "reject":
                node.reject(job, who, reason)
            case "confirm":
                node.confirm(job, who, destination or None)
            case "recall":
                node.recall(job, who)
            case "move":
                node.move(job, who, to, destination or None)
            case "drop":
                node.drop(job, who, destination or None)
            case "retry":
                job = node.retry(job, who)
            case "resend":
                node.resend(job, who, destination or None)
            case "purge":
                node.purge(job, who, force=force)
    except UsageError as error:
        return _confirmation_page(request, job, action, node, str(error), reason)
    return RedirectResponse(f"/jobs/{job}" if _job_exists(node, job) else "/", 303)


@router.get("/upload")
def upload(request: Request) -> Response:
    """Show the form for uploading a study."""
    return page(request, "upload")


@router.get("/node")
def overview(request: Request, node: Node) -> Response:
    """Show the node's configuration and health."""
    return _node_page(request, node, {})


@router.post("/node")
def echo(request: Request, node: Node, _: WhoSentTheForm, destination: Text = "") -> Response:
    """Test one destination or all of them, by C-ECHO or a trial file, and show the answers."""
    return _node_page(request, node, {one.destination: one.problem for one in node.echo(destination or None)})


def _job_exists(node: Node, job: int) -> bool:
    try:
        return bool(node.progress(job))
    except NoSuchJob:
        return False


def _node_page(request: Request, node: Node, echoes: dict[str, str]) -> Response:
    return page(request, "node", config=node.config, health=node.health(), counts=node.counts(), echoes=echoes)


def _confirmation_page(
    request: Request, job: int, action: Action, node: Node, error: str = "", reason: str = ""
) -> Response:
    values = {"detail": node.detail(job, removed=True), "action": action, "destinations": node.config.destinations}
    return page(request, "confirm", 409 if error else 200, error=error, reason=reason, **values)


def _sides(document: ResultDocument | None) -> dict[str, dict[str, Any] | None]:
    """Return each side's optic radiation for the template, or nothing if the job has no result.json."""
    sides = document.optic_radiation if document else {}
    return {side.value: entry.as_json() if entry else None for side, entry in sides.items()}
