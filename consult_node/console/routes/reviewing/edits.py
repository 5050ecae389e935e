"""The API's routes that list a result's edits, and run its study again with others."""

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, ConfigDict, Field

from consult_node.console import paths
from consult_node.console.routes import schema
from consult_node.console.routes.api import show_job
from consult_node.console.routes.dependencies import Node, Who
from consult_node.edits.model import Edit
from consult_node.edits.proposal import BadEdit
from consult_node.operations.edits import edits_in_force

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
