"""The API's routes for reviewing a result: the WebGL viewer's data, and edits."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from consult_node.actions import Actions
from consult_node.console import paths
from consult_node.console.routes import schema
from consult_node.console.routes.api import result_file, show_job
from consult_node.console.routes.dependencies import Node, Who
from consult_node.edits.model import Edit
from consult_node.edits.proposal import BadEdit
from consult_node.operations.edits import edits_in_force

if TYPE_CHECKING:
    from consult_node.console.evidence.volumes import EvidenceVolumes

Layers = Annotated[tuple[Literal["tract", "margin", "further", "probability"], ...], Query()]
BYTES = "application/octet-stream"

router = APIRouter(prefix=paths.API, responses={"4XX": {"model": schema.Problem}})


class Edits(BaseModel):
    """All of a result's edits."""

    model_config = ConfigDict(extra="forbid")

    edits: list[Edit] = Field(description="In a request they take the place of those that the result has.")


@router.get("/jobs/{job}/edits")
def list_edits(job: int, node: Node) -> Edits:
    """Return the edits with which a job runs, or ran."""
    return Edits(edits=list(edits_in_force(node.progress(job).job)))


@router.post("/jobs/{job}/edits")
def edit(job: int, node: Node, who: Who, wanted: Edits) -> schema.JobDetail:
    """Recall the result, and compute the study again with these edits. Return the job that will do it."""
    try:
        return show_job(node.edit(job, who, wanted.edits), node)
    except BadEdit as error:
        raise HTTPException(422, str(error)) from None


@router.get("/jobs/{job}/evidence", include_in_schema=False)
def evidence(job: int, node: Node) -> dict[str, Any]:
    """Return the layout of the job's WebGL viewer."""
    with _volumes(node, job) as volumes:
        return volumes.layout()


@router.get("/jobs/{job}/evidence/background", include_in_schema=False)
def background(job: int, node: Node, name: str) -> Response:
    """Return one background of the viewer."""
    with _volumes(node, job) as volumes:
        return Response(volumes.background(name), media_type=BYTES)


@router.get("/jobs/{job}/evidence/overlay", include_in_schema=False)
def overlay(job: int, node: Node, layer: Layers = (), roi: str = "") -> Response:
    """Return the viewer's overlay of these layers and this ROI."""
    with _volumes(node, job) as volumes:
        return Response(volumes.overlay(layer, roi), media_type=BYTES)


@router.get("/jobs/{job}/evidence/streamlines", include_in_schema=False)
def streamlines(job: int, node: Node, tract: str) -> Response:
    """Return a sample of one tract's streamlines."""
    with _volumes(node, job) as volumes:
        return Response(volumes.streamlines(tract), media_type=BYTES)


@contextmanager
def _volumes(node: Actions, job: int) -> Iterator["EvidenceVolumes"]:
    from consult_node.console.evidence.volumes import NotInResult, load_volumes

    try:
        yield load_volumes(result_file(node, job, "images").parent)
    except NotInResult:
        raise HTTPException(404, f"The result of job {job} has nothing of that name.") from None
