"""The console's JSON API. Each route calls one of the actions that the pages and the command line also use."""

from pathlib import Path
from tempfile import TemporaryFile
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, HTTPException, Query, Request, Response
from fastapi.responses import FileResponse
from pydantic import FiniteFloat
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from consult_node.actions import Actions
from consult_node.config.model import GIB
from consult_node.console import paths
from consult_node.console.rendering import VERSION
from consult_node.console.routes import schema
from consult_node.console.routes.dependencies import Node, Who
from consult_node.store.ledger.jobs import State
from pipeline.findings import UsageError
from pipeline.result_folder.document import RESULT_FILE

Millimetres = Annotated[FiniteFloat, Query(ge=-10_000, le=10_000)]
BINARY = {"schema": {"type": "string", "format": "binary"}}

router = APIRouter(prefix=paths.API, responses={"4XX": {"model": schema.Problem}})


def _file_response(media_type: str) -> dict[str, Any]:
    return {"response_class": Response, "responses": {200: {"content": {media_type: BINARY}}}}


@router.get("/jobs")
def list_jobs(
    node: Node,
    search: str = "",
    state: State | None = None,
    outdated: bool = False,
    offset: Annotated[int, Query(ge=0)] = 0,
    limit: Annotated[int, Query(ge=1, le=500)] = 50,
) -> schema.JobList:
    """List each study's current job, newest first. `search` takes words from the name, ID, accession, date or UID."""
    found = node.list_jobs(search, state, outdated=outdated, offset=offset, limit=limit)
    return schema.JobList(total=found.total, jobs=[schema.job(line) for line in found.lines])


@router.get("/jobs/{job}")
def show_job(job: int, node: Node) -> schema.JobDetail:
    """Return one job with its findings and deliveries."""
    return schema.job_detail(node.detail(job))


@router.post("/jobs/{job}/release")
def release(job: int, node: Node, who: Who) -> schema.JobDetail:
    """Send a held result on to the destinations that wait for it."""
    node.release(job, who)
    return show_job(job, node)


@router.post("/jobs/{job}/reject")
def reject(job: int, node: Node, who: Who, why: Annotated[schema.Rejection | None, Body()] = None) -> schema.JobDetail:
    """Recall a result wherever it went, and tell PACS who rejected it and why."""
    node.reject(job, who, why.reason if why else "")
    return show_job(job, node)


@router.post("/jobs/{job}/retry")
def retry(job: int, node: Node, who: Who) -> schema.JobDetail:
    """Analyse the study again, or start it without waiting for the quiet period. Return the job that will do it."""
    return show_job(node.retry(job, who), node)


@router.post("/jobs/{job}/resend")
def resend(job: int, node: Node, who: Who, to: Annotated[schema.Target | None, Body()] = None) -> schema.JobDetail:
    """Send the same objects again. What is held stays held."""
    node.resend(job, who, to.destination if to else None)
    return show_job(job, node)


@router.post("/jobs/{job}/recall")
def recall(job: int, node: Node, who: Who) -> schema.JobDetail:
    """Recall a result that was rejected or replaced before the node had recalls."""
    node.recall(job, who)
    return show_job(job, node)


@router.post("/jobs/{job}/confirm")
def confirm(job: int, node: Node, who: Who, at: Annotated[schema.Choice | None, Body()] = None) -> schema.Attention:
    """Confirm that a recalled result has been deleted at a station. Return what still needs attention."""
    node.confirm(job, who, at.destination if at else None)
    return attention(node)


@router.post("/jobs/{job}/move")
def move(job: int, node: Node, who: Who, where: schema.Move) -> schema.Attention:
    """Move a stranded or failing delivery to another destination. Return what still needs attention."""
    node.move(job, who, where.to, where.destination)
    return attention(node)


@router.post("/jobs/{job}/drop")
def drop(job: int, node: Node, who: Who, at: Annotated[schema.Choice | None, Body()] = None) -> schema.Attention:
    """Give up a stranded or failing delivery. Return what still needs attention."""
    node.drop(job, who, at.destination if at else None)
    return attention(node)


@router.get("/attention")
def attention(node: Node) -> schema.Attention:
    """List the recalled results that a person must delete, and the deliveries that are stranded."""
    return schema.Attention.model_validate(node.attention())


@router.delete("/jobs/{job}", status_code=204)
def purge(job: int, node: Node, who: Who, force: bool = False) -> None:
    """Remove the job's study with its instances and results. `force` also gives up what is undelivered."""
    node.purge(job, who, force=force)


@router.get("/jobs/{job}/result.json", **_file_response("application/json"))
def result(job: int, node: Node) -> Response:
    """Return the job's result.json, or status 404 if it has none."""
    return FileResponse(result_file(node, job, RESULT_FILE), media_type="application/json")


@router.get("/jobs/{job}/report.pdf", **_file_response("application/pdf"))
def report(job: int, node: Node) -> Response:
    """Return the job's PDF report, or status 404 if it has none."""
    policy = {"content-security-policy": "frame-ancestors 'none'"}  # the pages' policy can block a browser's reader
    return FileResponse(result_file(node, job, "report.pdf"), media_type="application/pdf", headers=policy)


@router.get("/jobs/{job}/viewer", include_in_schema=False)
def viewer(job: int, node: Node) -> dict[str, Any]:
    """Return the layout of the job's slice viewer."""
    from consult_node.console.slices import load_viewer

    return load_viewer(result_file(node, job, "images").parent).layout()


@router.get("/jobs/{job}/viewer/{plane}.png", include_in_schema=False)
def viewer_slice(
    job: int,
    node: Node,
    plane: Literal["axial", "coronal", "sagittal"],
    x: Millimetres,
    y: Millimetres,
    z: Millimetres,
    field_mm: Annotated[float, Query(ge=20, le=500)],
    layer: Annotated[tuple[Literal["tract", "margin", "further"], ...], Query()] = (),
) -> Response:
    """Return a PNG of one slice through the point (x, y, z) of the aligned head."""
    from consult_node.console.slices import load_viewer

    slices = load_viewer(result_file(node, job, "images").parent)
    return Response(slices.png(plane, (x, y, z), field_mm, layer), media_type="image/png")


@router.post("/uploads", status_code=201, openapi_extra={"requestBody": {"content": {"application/zip": BINARY}}})
async def upload(request: Request, node: Node, who: Who) -> schema.Upload:
    """Take in a zip archive of DICOM files from the request's body, as if they had been sent by C-STORE.

    The status is 422 if the archive cannot be used, and 507 if the disk is too full.
    """
    reserve_gib = node.config.limits.free_disk_gib
    with TemporaryFile(dir=node.storage.incoming) as archive:
        try:
            async for chunk in request.stream():
                if node.storage.free_bytes() - len(chunk) < reserve_gib * GIB:
                    raise HTTPException(507, f"Free disk is below limits.free_disk_gib ({reserve_gib:g}).")
                await run_in_threadpool(archive.write, chunk)
            return schema.Upload.model_validate(await run_in_threadpool(node.take_in_zip, archive, who))
        except ClientDisconnect:
            raise HTTPException(400, "The upload was broken off.") from None
        except UsageError as error:
            raise HTTPException(422, str(error)) from None


@router.post("/echo")
def echo(node: Node, to: Annotated[schema.Target | None, Body()] = None) -> list[schema.Echo]:
    """Test one destination or all of them: by C-ECHO, or with a trial file for a folder."""
    return [schema.Echo.model_validate(one) for one in node.echo(to.destination if to else None)]


@router.get("/status")
def status(node: Node) -> schema.Status:
    """Return the node's health, its version, and the number of jobs in each state."""
    health = node.health()
    return schema.Status(**vars(health), ok=health.ok, version=VERSION, jobs=node.counts().jobs)


def result_file(node: Actions, job: int, name: str) -> Path:
    """Return the path of a file or folder in a job's result. Raises `HTTPException` 404 if it is not there."""
    folder = node.detail(job).result_folder
    if not (folder and (folder / name).exists()):
        raise HTTPException(404, f"Job {job} has no {name}.")
    return folder / name
