"""The API's routes that test a surgeon's plan against a result. They store nothing."""

import base64
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Request
from pydantic import BaseModel, ConfigDict, Field
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from consult_node.actions import Actions
from consult_node.console import paths
from consult_node.console.routes import schema
from consult_node.console.routes.api import BINARY, result_file
from consult_node.console.routes.dependencies import Node
from consult_node.edits.model import Point
from consult_node.operations.plans import check_plan_file, plan_picture
from pipeline.findings import Refusal, UsageError
from pipeline.result_folder.document import RESULT_FILE
from pipeline.side import Side

if TYPE_CHECKING:
    from pipeline.planning import PlanCheck

_ONE_AT_A_TIME = threading.Lock()  # each test holds several images in the node's own memory
_FILE_BODY = {"requestBody": {"content": {"application/octet-stream": BINARY}}}

router = APIRouter(prefix=paths.API, responses={"4XX": {"model": schema.Problem}})


class Trajectory(BaseModel):
    """A straight path, such as a laser fibre or an electrode, in the T1's RAS millimetres."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    entry_ras_mm: Point
    target_ras_mm: Point
    radius_mm: float = Field(0.0, ge=0)


@router.post(f"/jobs/{{job}}{paths.TRAJECTORY}")
def plan_trajectory(job: int, node: Node, path: Trajectory, picture: bool = False) -> dict[str, Any]:
    """Return what `plan --json` prints for a path, with `verdicts` in words and, if asked, `picture_png` in Base64."""
    from pipeline.planning import check_trajectory

    ends = path.entry_ras_mm, path.target_ras_mm
    return _tested(node, job, picture, lambda folder: check_trajectory(folder, *ends, path.radius_mm))


@router.post(f"/jobs/{{job}}{paths.RESECTION}", openapi_extra=_FILE_BODY)
async def plan_resection(
    request: Request, job: int, node: Node, structure: Annotated[tuple[str, ...], Query()] = (), picture: bool = False
) -> dict[str, Any]:
    """Return the same for a cavity. The request's body is the NIfTI, SEG or RTSTRUCT file itself."""
    with TemporaryDirectory() as scratch:
        with (path := Path(scratch, "plan")).open("wb") as file:
            try:
                async for chunk in request.stream():
                    await run_in_threadpool(file.write, chunk)
            except ClientDisconnect:
                raise HTTPException(400, "The upload was broken off.") from None
        return await run_in_threadpool(_tested, node, job, picture, lambda at: check_plan_file(at, path, structure))


def _tested(node: Actions, job: int, picture: bool, test: Callable[[Path], "PlanCheck"]) -> dict[str, Any]:
    folder, detail = result_file(node, job, RESULT_FILE).parent, node.detail(job)
    if not detail.job.is_usable:
        raise HTTPException(409, f"The result of job {job} has been rejected or replaced, and must not be planned on.")
    try:
        with _ONE_AT_A_TIME:
            check = test(folder)
            drawn = {"picture_png": base64.b64encode(plan_picture(folder, check)).decode()} if picture else {}
    except (Refusal, UsageError) as error:
        raise HTTPException(422, f"The plan was refused. {error}") from None
    check = replace(check, findings=(*check.findings, *detail.new_doubts))
    return check.as_json() | {"verdicts": {side: check.verdict(side) for side in Side}} | drawn
