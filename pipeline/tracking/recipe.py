"""A pathway as data: regions as simple shapes in MNI millimetres, and routes through them.

Regions are drawn for the right side, and mirrored for the left. A negative x is therefore the other side.
"""

from itertools import pairwise
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, ValidationError, model_validator

from pipeline.findings import UsageError
from pipeline.io.text_files import read_toml

Point = tuple[float, float, float]
Span = tuple[float, float]
ANYWHERE = (-np.inf, np.inf)
# Every route avoids this region. A recipe may draw it, and a user's mask adds to it.
EXCLUSION = "exclusion"
# Streamlines stay inside this region, and fibres are modelled nowhere else.
TRACKING_MASK = "reach"


class RecipeTable(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Box(RecipeTable):
    x: Span = ANYWHERE
    y: Span = ANYWHERE
    z: Span = ANYWHERE

    def holds(self, points: np.ndarray) -> np.ndarray:
        inside = np.ones(points.shape[:-1], dtype=bool)
        for axis, (low, high) in enumerate((self.x, self.y, self.z)):
            inside &= (points[..., axis] >= low) & (points[..., axis] <= high)
        return inside

    def corners(self) -> np.ndarray:
        return np.array([self.x, self.y, self.z]).T


class Tube(RecipeTable):
    """All within `radius` of a line through `points`. One point makes a sphere."""

    points: tuple[Point, ...] = Field(min_length=1)
    radius: PositiveFloat

    def holds(self, points: np.ndarray) -> np.ndarray:
        x, y, z = self.corners().T
        near = Box(x=x, y=y, z=z).holds(points)
        candidates = points[near]
        inside = np.zeros(len(candidates), dtype=bool)
        for start, end in pairwise(np.array([*self.points, self.points[-1]])):
            along = np.clip((candidates - start) @ (end - start) / max(np.sum((end - start) ** 2), 1e-9), 0, 1)
            inside |= np.linalg.norm(candidates - start - along[:, None] * (end - start), axis=1) <= self.radius
        near[near] = inside
        return near

    def corners(self) -> np.ndarray:
        return np.array([np.min(self.points, axis=0) - self.radius, np.max(self.points, axis=0) + self.radius])


class Roi(RecipeTable):
    """The union of its shapes, less other regions, and limited to a tissue of the patient's T1."""

    boxes: tuple[Box, ...] = ()
    tubes: tuple[Tube, ...] = ()
    without: tuple[str, ...] = ()
    tissue: Literal["brain", "grey", "not_white"] | None = None
    tissue_depth_mm: float = 0.0  # how far inside the tissue the region starts; negative reaches beyond it

    @property
    def shapes(self) -> tuple[Box | Tube, ...]:
        return self.boxes + self.tubes


class InclusionRoi(RecipeTable):
    region: str
    within_mm: PositiveFloat = Field(le=500)  # a streamline that has gone this far since the last gate is lost
    avoid: tuple[str, ...] = ()  # on the way to this gate
    retries: int = Field(default=0, ge=0, le=100)  # how often a streamline lost from here on goes back to the last gate


class Stepping(RecipeTable):
    step_mm: float = Field(default=0.5, ge=0.1, le=1)
    turn_degrees: float = Field(default=20, ge=8, le=60)  # in one step
    cutoff: PositiveFloat = 0.1  # FOD amplitude; a single full fibre peaks at about 1.5
    power: float = Field(default=2, ge=0, le=8)  # directions are drawn by amplitude to this power


class Route(RecipeTable):
    seed: str
    gates: tuple[InclusionRoi, ...] = Field(min_length=1)  # in order
    back_gates: tuple[InclusionRoi, ...] = ()  # tracked first, the opposite way from the seed
    avoid: tuple[str, ...] = ()
    run_on_mm: float = Field(default=0, ge=0, le=500)  # how far a streamline goes on inside its last gate
    streamlines: int = Field(default=1000, ge=1)  # tracking stops at this many
    attempts: int = Field(default=2_000_000, ge=1)  # or after this many
    stepping: Stepping | None = None  # in place of the recipe's

    @property
    def regions(self) -> set[str]:
        gates = self.gates + self.back_gates
        return {self.seed, *self.avoid, *(name for gate in gates for name in (gate.region, *gate.avoid))}


class Search(RecipeTable):
    """A sum over the paths that leave a seed anteriorly, turn in `turn_in`, and come back to `end`."""

    gate: str  # paths that turn posterior to its centre are not of the loop
    turn_in: str
    usual_turn: str  # turns outside this ROI are charged by their distance from it
    turn_towards: Point  # as it turns, a path heads within 90° of this
    end: str
    within: str
    typical: str  # white matter whose FOD amplitudes count as strong
    step_mm: float = Field(ge=1, le=1.9)
    turn_degrees: float = Field(ge=12, le=60)  # in one step; sharper turns soon become very unlikely

    @property
    def regions(self) -> set[str]:
        return {self.gate, self.turn_in, self.usual_turn, self.end, self.within, self.typical}


class Recipe(RecipeTable):
    stepping: Stepping = Stepping()
    threshold: PositiveFloat  # the share of the streamlines that puts a voxel in the mask
    regions: dict[str, Roi] = Field(max_length=30)  # each takes a bit of one word
    routes: dict[str, Route]
    searches: dict[str, Search] = {}

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        drawn: set[str] = set()
        for name, region in self.regions.items():
            if not drawn.issuperset(region.without):
                raise ValueError(f"the regions in `without` of {name} must stand before it")
            drawn.add(name)
        users: list[Route | Search] = [*self.routes.values(), *self.searches.values()]
        if unknown := {TRACKING_MASK}.union(*(user.regions for user in users)) - drawn:
            raise ValueError(f"no region is called {', '.join(sorted(unknown))}")
        corners = [shape.corners() for shape in self.regions[TRACKING_MASK].shapes]
        if not corners or np.abs(corners).max() > 150:
            raise ValueError(f"{TRACKING_MASK} needs shapes that end within 150 mm of the origin")
        return self

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            return cls.model_validate(read_toml(path))
        except ValidationError as error:
            faults = "; ".join(f"{'.'.join(map(str, e['loc']))}: {e['msg']}".lstrip(": ") for e in error.errors())
            raise UsageError(f"The recipe {path.name} is wrong: {faults}.") from error
