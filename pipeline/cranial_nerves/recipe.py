"""What a recipe needs besides its regions and routes, so that no code has to know the pathway."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, FiniteFloat, PositiveFloat, StringConstraints, model_validator

from pipeline.tracking.recipe import Point, Recipe, RecipeTable, Route

# Names become file names, JSON keys and SEG labels.
Name = Annotated[str, StringConstraints(pattern=r"^[a-z][a-z0-9_]{0,39}$")]
QUANTITY_KEYS = ("fa", "md_um2_ms", "white", "grey", "csf")
SHORTEST_COURSE_MM, LONGEST_COURSE_MM = 10, 400


class PathwayRoute(Route):
    """A route with its usual course, which measures position along the streamlines and does not steer them."""

    course: tuple[Point, ...] = Field(min_length=2)  # from the profile's first point to its last
    furthest: int | None = Field(None, ge=1)  # keep this many streamlines: those that cover most of the course

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if not SHORTEST_COURSE_MM <= np.linalg.norm(np.diff(self.course, axis=0), axis=1).sum() <= LONGEST_COURSE_MM:
            raise ValueError(f"a course is {SHORTEST_COURSE_MM} to {LONGEST_COURSE_MM} mm long")
        return self


class SegmentSettings(RecipeTable):
    """A stretch of the courses that is delivered as a tract."""

    points: tuple[FiniteFloat, FiniteFloat] | None = None  # of the profile; all of it when not given
    ends: tuple[str, str] = ("its start", "its end")  # in findings
    midline: bool = False  # one tract from both sides' routes
    least_mm: PositiveFloat = 10.0  # with less than this supported, it is not delivered
    often_short: bool = False  # stopping early is a note, and no cause for review


class Junction(RecipeTable):
    """Where the left and right tracks of `route` cross."""

    region: str
    route: str
    point: FiniteFloat  # of the profile


class Support(RecipeTable):
    least_share: float = Field(default=0.15, gt=0, le=1)  # of a voxel, filled by fibres that run along the tract
    gap_mm: float = Field(default=3, ge=0, le=10)  # a shorter stretch without support does not end a tract


class Sampling(RecipeTable):
    points: int = Field(default=10, ge=2, le=100)
    published: dict[str, tuple[FiniteFloat, ...]] = Field(default_factory=dict)


class Pathway(Recipe):
    routes: dict[str, PathwayRoute] = Field(min_length=1)  # type: ignore[assignment]  # frozen, so narrowing is safe
    tracts: dict[Name, SegmentSettings] = Field(min_length=1)
    placement: Literal["warp", "stiff"] = "warp"
    support: Support = Support()
    profile: Sampling = Sampling()
    junction: Junction | None = None

    def span_of(self, piece: SegmentSettings) -> tuple[float, float]:
        return piece.points or (1, self.profile.points)

    @model_validator(mode="after")
    def _fits_the_profile(self) -> Self:
        count = self.profile.points
        if not set(self.profile.published) <= set(QUANTITY_KEYS):
            raise ValueError(f"a published profile is one of {', '.join(QUANTITY_KEYS)}")
        if any(len(values) != count for values in self.profile.published.values()):
            raise ValueError(f"each published profile needs {count} values")
        for name, piece in self.tracts.items():
            first, last = self.span_of(piece)
            if not 1 <= first < last <= count:
                raise ValueError(f"the points of {name} must rise, within 1 to {count}")
        if junction := self.junction:
            region = self.regions.get(junction.region)
            if not (region and region.tubes and self.junction_mm[0] == 0):
                raise ValueError("the junction's region must be a tube that is centred on the midline")
            if junction.route not in self.routes or not 1 < junction.point < count:
                raise ValueError("the junction needs one of the routes, and a point inside the profile")
        return self

    @property
    def junction_mm(self) -> np.ndarray:
        """The middle of the junction's region."""
        assert self.junction
        return np.mean(self.regions[self.junction.region].tubes[0].points, axis=0)
