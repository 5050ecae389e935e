"""The routes from which the WebGL viewer gets its data. They are not part of the public API."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Response

from consult_node.actions import Actions
from consult_node.console import paths
from consult_node.console.routes.api import result_file
from consult_node.console.routes.dependencies import Node

if TYPE_CHECKING:
    from consult_node.console.evidence.volumes import EvidenceVolumes

Layers = Annotated[tuple[Literal["tract", "margin", "further", "probability"], ...], Query()]
BYTES = "application/octet-stream"

router = APIRouter(prefix=paths.API, include_in_schema=False)


@router.get("/jobs/{job}/evidence")
def evidence(job: int, node: Node) -> dict[str, Any]:
    """Return the layout of the job's WebGL viewer."""
    with _volumes(node, job) as volumes:
        return volumes.layout()


@router.get("/jobs/{job}/evidence/background")
def background(job: int, node: Node, name: str) -> Response:
    """Return one background of the viewer."""
    with _volumes(node, job) as volumes:
        return Response(volumes.background(name), media_type=BYTES)


@router.get("/jobs/{job}/evidence/overlay")
def overlay(job: int, node: Node, layer: Layers = (), roi: str = "") -> Response:
    """Return the viewer's overlay of these layers and this ROI."""
    with _volumes(node, job) as volumes:
        return Response(volumes.overlay(layer, roi), media_type=BYTES)


@router.get("/jobs/{job}/evidence/centre")
def centre(job: int, node: Node, roi: str) -> list[float]:
    """Return a point in the middle of an ROI."""
    with _volumes(node, job) as volumes:
        return volumes.roi_centre(roi)


@router.get("/jobs/{job}/evidence/streamlines")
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
