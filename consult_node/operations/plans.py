"""Tests a plan's file against a result, and draws the outcome. The `plan` command and the console share these."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.findings import UsageError

if TYPE_CHECKING:
    from pipeline.planning import PlanCheck


def check_plan_file(result_folder: Path, path: Path, structures: Sequence[str] = ()) -> "PlanCheck":
    """Return how near the cavity in a NIfTI, SEG or RTSTRUCT file comes to each optic radiation.

    The kind of file is told from its content, not its name. `structures` chooses among those of a DICOM file; without
    it all are joined. Raises `Refusal` for a plan that cannot be placed in this head, and `UsageError` for a file or
    folder that cannot be read.
    """
    from pipeline.planning import check_resection
    from pipeline.planning.nifti_plan import is_nifti, read_nifti_plan

    if is_nifti(path):
        if structures:
            raise UsageError("A NIfTI mask has no named structures to choose from. Give a mask of the cavity alone.")
        return check_resection(result_folder, read_nifti_plan(path, result_folder))

    from dicom_profiles.intake import read_header
    from dicom_profiles.intake.plans.reading import read_dicom_plan

    if (header := read_header(path)) is None:
        raise UsageError(f"{path.name} is neither NIfTI nor DICOM. Give a NIfTI mask, a SEG or an RTSTRUCT.")
    plan = read_dicom_plan(path, header, result_folder, structures)
    check = check_resection(result_folder, plan.cavity, plan.structures)
    return replace(check, findings=(*plan.findings, *check.findings))


def plan_picture(result_folder: Path, check: "PlanCheck") -> bytes:
    """Return a PNG of the plan in three planes, through the point at which it comes nearest to a tract.

    Raises `UsageError` if the folder cannot be read.
    """
    from dicom_profiles.outputs.plan_picture import draw_plan

    return draw_plan(result_folder, check)
