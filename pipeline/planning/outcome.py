"""What the test of a plan found."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from pipeline.findings import Finding, Refusal, Severity, Status, status_of
from pipeline.planning.approach import Approach
from pipeline.planning.shapes import Plan
from pipeline.side import Side


@dataclass(frozen=True, eq=False)
class Clearance:
    """A plan against one side's optic radiation. Distances are rounded down, so none is larger than measured."""

    distance_mm: float
    overlap_ml: float
    enters_tract: bool
    enters_margin: bool
    margin_distance_mm: float
    lgn_distance_mm: float | None  # to its centre; None if the result has no LGN
    nearest_tract_ras_mm: tuple[float, ...]
    nearest_plan_ras_mm: tuple[float, ...]

    @staticmethod
    def of(tract: Approach, margin: Approach, lgn_distance_mm: float | None) -> "Clearance":
        """Return the rounded figures of a plan's approaches to the tract and to its margin."""
        enters_margin = margin.enters or tract.enters
        return Clearance(
            distance_mm=_rounded_down(tract.distance_mm),
            overlap_ml=round(tract.overlap_ml, 4),
            enters_tract=tract.enters,
            enters_margin=enters_margin,
            margin_distance_mm=0.0 if enters_margin else _rounded_down(margin.distance_mm),
            lgn_distance_mm=None if lgn_distance_mm is None else _rounded_down(lgn_distance_mm),
            nearest_tract_ras_mm=tuple(np.round(tract.on_mask, 1).tolist()),
            nearest_plan_ras_mm=tuple(np.round(tract.on_plan, 1).tolist()),
        )

    @property
    def verdict(self) -> str:
        """The answer, as words that follow the name of the side."""
        if self.enters_tract:
            taken = f", and takes {self.overlap_ml:.2f} mL of it" if self.overlap_ml >= 0.005 else ""
            return f"ENTERS THE TRACT{taken}"
        if self.enters_margin:
            return f"ENTERS THE MARGIN, {self.distance_mm:.1f} mm from the tract"
        return f"{self.margin_distance_mm:.1f} mm clear of the margin, {self.distance_mm:.1f} mm from the tract"


@dataclass(frozen=True, eq=False)
class PlanCheck:
    """A plan against both optic radiations. A side that the result lacks is None, which means unknown."""

    plan: Plan
    sides: Mapping[Side, Clearance | None]
    findings: tuple[Finding, ...]

    @property
    def status(self) -> Status:
        """Whether the figures need a person's review. It does not say whether the plan is safe."""
        return status_of(self.findings)

    def verdict(self, side: Side) -> str:
        """Return the answer for one side in words."""
        clearance = self.sides[side]
        return clearance.verdict if clearance else "UNKNOWN, because the result has no optic radiation on this side"

    def as_json(self) -> dict[str, Any]:
        """Return what `plan --json` prints."""
        return {
            "status": self.status,
            "findings": [asdict(finding) for finding in self.findings],
            "plan": self.plan.as_json(),
            "optic_radiation": {side: found and asdict(found) for side, found in self.sides.items()},
        }


def plan_refusal(code: str, message: str) -> Refusal:
    """Return the exception that refuses a plan. docs/plan.md lists the codes."""
    return Refusal(Finding(code, Severity.REFUSED, message))


def _rounded_down(distance_mm: float) -> float:
    return math.floor(distance_mm * 10 + 1e-3) / 10
