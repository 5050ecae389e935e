"""A reviewer's edits, as the ledger keeps them and a job gets them. The node's main process imports this: no numpy."""

from collections.abc import Sequence
from enum import StrEnum
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from pipeline.result_folder.document import MatrixRow
from pipeline.side import Side

Millimetres = Annotated[float, Field(ge=-10_000, le=10_000)]
Point = tuple[Millimetres, Millimetres, Millimetres]
Matrix = tuple[MatrixRow, MatrixRow, MatrixRow, MatrixRow]

# A smaller ball can fall between the ROIs' voxels, and a larger one spans the whole temporal lobe.
MIN_RADIUS_MM, MAX_RADIUS_MM = 1.0, 25.0


class Kind(StrEnum):
    """What an edit places. Each value but the pole's is the name of a user ROI."""

    EXCLUSION = "exclusion"
    INCLUSION = "inclusion"
    LGN = "lgn"
    CHIASM = "chiasm"
    TEMPORAL_POLE = "temporal_pole"

    @property
    def label(self) -> str:
        """The name for people."""
        return {"lgn": "LGN", "chiasm": "chiasm", "temporal_pole": "temporal pole"}.get(self, f"{self} ROI")


class _Model(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Edit(_Model):
    """A ball that a reviewer placed, or the point of a temporal pole. It belongs to the side on which it lies."""

    kind: Kind
    centre_ras_mm: Point = Field(description="In the T1's RAS millimetres.")
    radius_mm: float = Field(5.0, ge=MIN_RADIUS_MM, le=MAX_RADIUS_MM, description="A temporal pole ignores it.")

    def side(self, to_head: Matrix) -> Side:
        """Return the side of the patient that the centre is on."""
        return Side.LEFT if moved(to_head, self.centre_ras_mm)[0] * Side.LEFT.sign > 0 else Side.RIGHT

    def describe(self, to_head: Matrix) -> str:
        """Return words such as "left exclusion ROI of radius 4 mm at RAS (-30.0, 6.5, 21.0)"."""
        side = "" if self.kind is Kind.CHIASM else f"{self.side(to_head)} "
        size = "" if self.kind is Kind.TEMPORAL_POLE else f" of radius {self.radius_mm:g} mm"
        return f"{side}{self.kind.label}{size} at RAS ({', '.join(f'{mm:.1f}' for mm in self.centre_ras_mm)})"


class Tip(_Model):
    """Where a result had one side's tip."""

    anterior_mm: float  # in the aligned head
    ml_tp_mm: float
    clear_resection_mm: float | None = None  # an older result lacks it


class Baseline(_Model):
    """An earlier result, with which an edited one is compared."""

    edition: int
    tips: dict[Side, Tip]  # of the sides that were found


class EditSet(_Model):
    """All the edits that are in force for one job, and the latest change to them."""

    edits: tuple[Edit, ...]
    by: str
    change: str  # finishes "<by> edited result #1: …"
    to_head: Matrix
    before: Baseline  # the result on which the change was made
    unedited: Baseline  # the last one that had no edits
    fingerprint: str  # of the study's images, on which the edits were drawn
    is_stale: bool = False  # the images have changed since, so the edits are not applied


def stored_edits(stored: str, fingerprint: str) -> EditSet | None:
    """Return the edits in a job's column of the ledger, or None. They are stale if the job's images are others."""
    if not stored:
        return None
    edit_set = EditSet.model_validate_json(stored)
    return edit_set.model_copy(update={"is_stale": edit_set.fingerprint != fingerprint})


def moved(matrix: Matrix, point: Sequence[float]) -> list[float]:
    """Return a point after a 4×4 matrix has been applied to it."""
    return [sum(a * b for a, b in zip(row, (*point, 1.0), strict=True)) for row in matrix[:3]]
