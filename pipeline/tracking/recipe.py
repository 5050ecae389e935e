"""A pathway as data: ROIs as simple shapes in MNI millimetres, and routes through them.

ROIs are drawn for the right side and mirrored for the left, so a negative x is on the opposite side. In a recipe's
TOML, `regions` are the ROIs, `gates` are inclusion ROIs, `avoid` lists exclusion ROIs, and the ROI `reach` is the
tracking mask.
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
# The exclusion ROI of every route. A recipe may draw it, and a user ROI adds to it.
EXCLUSION = "exclusion"
# Streamlines stay inside this ROI, and fibres are modelled nowhere else.
TRACKING_MASK = "reach"


class RecipeTable(BaseModel):
    """The base of every table in a recipe. It is immutable, and an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class Box(RecipeTable):
    """A box along the MNI axes. It is unbounded along any axis that is not given."""

    x: Span = ANYWHERE
    y: Span = ANYWHERE
    z: Span = ANYWHERE

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Return which of the points (..., 3) are inside the box."""
        inside = np.ones(points.shape[:-1], dtype=bool)
        for axis, (low, high) in enumerate((self.x, self.y, self.z)):
            inside &= (points[..., axis] >= low) & (points[..., axis] <= high)
        return inside

    def corners(self) -> np.ndarray:
        """Return the box's lowest and highest corner."""
        return np.array([self.x, self.y, self.z]).T


class Tube(RecipeTable):
    """All that lies within `radius` of a line through `points`. A single point makes a sphere."""

    points: tuple[Point, ...] = Field(min_length=1)
    radius: PositiveFloat

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Return which of the points (..., 3) are inside the tube."""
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
        """Return the lowest and highest corner of the box around the tube."""
        return np.array([np.min(self.points, axis=0) - self.radius, np.max(self.points, axis=0) + self.radius])


class Roi(RecipeTable):
    """An ROI: its shapes and the ROIs in `union`, minus those in `without`, limited to a tissue of the T1."""

    boxes: tuple[Box, ...] = ()
    tubes: tuple[Tube, ...] = ()
    union: tuple[str, ...] = ()
    grow_mm: float = Field(default=0, ge=0, le=20)  # dilation, before `without` and `tissue` apply
    without: tuple[str, ...] = ()
    tissue: Literal["brain", "grey", "not_white"] | None = None
    tissue_depth_mm: float = 0.0  # how far inside the tissue the ROI starts; negative reaches beyond it

    @property
    def shapes(self) -> tuple[Box | Tube, ...]:
        """All its boxes and tubes."""
        return self.boxes + self.tubes


class InclusionRoi(RecipeTable):
    """An ROI that a streamline must enter, and the rules for the way to it from the previous one."""

    region: str
    within_mm: PositiveFloat = Field(le=500)  # a streamline that does not arrive within this length is rejected
    avoid: tuple[str, ...] = ()  # exclusion ROIs on the way to this one
    retries: int = Field(default=0, ge=0, le=100)  # how often a streamline rejected from here on restarts this leg


class Stepping(RecipeTable):
    """The tracker's step size, maximum angle and FOD cutoff."""

    step_mm: float = Field(default=0.5, ge=0.1, le=1)
    turn_degrees: float = Field(default=20, ge=8, le=60)  # in one step
    cutoff: PositiveFloat = 0.1  # FOD amplitude; a single full fibre peaks at about 1.5
    power: float = Field(default=2, ge=0, le=8)  # directions are drawn by amplitude to this power


class Route(RecipeTable):
    """The rules for one set of streamlines: a seed ROI, ordered inclusion ROIs, and exclusion ROIs."""

    seed: str
    gates: tuple[InclusionRoi, ...] = Field(min_length=1)  # in order
    back_gates: tuple[InclusionRoi, ...] = ()  # tracked first, the opposite way from the seed
    avoid: tuple[str, ...] = ()  # exclusion ROIs for the whole route
    run_on_mm: float = Field(default=0, ge=0, le=500)  # how far a streamline continues in its last inclusion ROI
    streamlines: int = Field(default=1000, ge=1)  # tracking stops at this many
    attempts: int = Field(default=2_000_000, ge=1)  # or after this many
    stepping: Stepping | None = None  # in place of the recipe's

    @property
    def roi_names(self) -> set[str]:
        """The names of all the ROIs that the route uses."""
        inclusions = self.gates + self.back_gates
        return {
            self.seed,
            *self.avoid,
            *(name for inclusion in inclusions for name in (inclusion.region, *inclusion.avoid)),
        }


class Search(RecipeTable):
    """A sum over the paths that leave a seed anteriorly, turn in `turn_in`, and come back to `end`."""

    gate: str  # paths that turn posterior to this ROI's centre are not part of the loop
    turn_in: str
    usual_turn: str  # turns outside this ROI are penalised by their distance from it
    turn_towards: Point  # as it turns, a path heads within 90° of this
    end: str
    within: str
    typical: str  # white matter whose FOD amplitudes count as strong
    step_mm: float = Field(ge=1, le=1.9)
    turn_degrees: float = Field(ge=12, le=60)  # in one step; sharper turns soon become very unlikely

    @property
    def roi_names(self) -> set[str]:
        """The names of all the ROIs that the search uses."""
        return {self.gate, self.turn_in, self.usual_turn, self.end, self.within, self.typical}


class Recipe(RecipeTable):
    """The ROIs, routes and tracker settings of one pathway."""

    stepping: Stepping = Stepping()
    threshold: PositiveFloat  # the fraction of the streamlines that puts a voxel in the mask
    regions: dict[str, Roi] = Field(max_length=30)  # each takes a bit of one word
    routes: dict[str, Route]
    searches: dict[str, Search] = {}

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        drawn: set[str] = set()
        for name, roi in self.regions.items():
            if not drawn.issuperset(roi.union + roi.without):
                raise ValueError(f"the ROIs in `union` and `without` of {name} must be defined before it")
            drawn.add(name)
        users: list[Route | Search] = [*self.routes.values(), *self.searches.values()]
        if unknown := {TRACKING_MASK}.union(*(user.roi_names for user in users)) - drawn:
            raise ValueError(f"no ROI is called {', '.join(sorted(unknown))}")
        corners = [shape.corners() for shape in self.regions[TRACKING_MASK].shapes]
        if not corners or np.abs(corners).max() > 150:
            raise ValueError(f"{TRACKING_MASK} needs shapes that end within 150 mm of the origin")
        return self

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read a recipe from a TOML file. Raises `UsageError`, naming each fault, if it is not valid."""
        try:
            return cls.model_validate(read_toml(path))
        except ValidationError as error:
            faults = "; ".join(f"{'.'.join(map(str, e['loc']))}: {e['msg']}".lstrip(": ") for e in error.errors())
            raise UsageError(f"The recipe {path.name} is wrong: {faults}.") from error
