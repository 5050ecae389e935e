"""The recipe of a cranial nerve: what it needs besides ROIs and routes, so that no code has to know the pathway."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, FiniteFloat, PositiveFloat, StringConstraints, model_validator

from pipeline.tracking.recipe import Point, Recipe, RecipeTable, Route

# Names become file names, JSON keys and SEG labels.
Name = Annotated[str, StringConstraints(pattern=r"^[a-z][a-z0-9_]{0,39}$")]
QUANTITY_KEYS = ("fa", "md_um2_ms", "white", "grey", "csf")
MIN_CENTRE_LINE_MM, MAX_CENTRE_LINE_MM = 10, 400


class PathwayRoute(Route):
    """A route with its usual centre line, `course`, which measures position along streamlines but steers none."""

    course: tuple[Point, ...] = Field(min_length=2)  # from the profile's first point to its last
    furthest: int | None = Field(None, ge=1)  # keep this many streamlines: those that cover most of the centre line

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if not MIN_CENTRE_LINE_MM <= np.linalg.norm(np.diff(self.course, axis=0), axis=1).sum() <= MAX_CENTRE_LINE_MM:
            raise ValueError(f"a course must be {MIN_CENTRE_LINE_MM} to {MAX_CENTRE_LINE_MM} mm long")
        return self


class SegmentSettings(RecipeTable):
    """The settings of a tract segment: a part of the centre lines that is delivered as one tract."""

    points: tuple[FiniteFloat, FiniteFloat] | None = None  # of the profile; all of it when not given
    ends: tuple[str, str] = ("its start", "its end")  # in findings
    midline: bool = False  # one tract from both sides' routes
    least_mm: PositiveFloat = 10.0  # with less than this supported, it is not delivered
    often_short: bool = False  # stopping early is a note, and no cause for review


class Junction(RecipeTable):
    """The place where the left and right tracks of `route` cross."""

    region: str
    route: str
    point: FiniteFloat  # of the profile


class Support(RecipeTable):
    """The rule for whether the diffusion signal supports a tract at an along-tract sample."""

    least_share: float = Field(default=0.15, gt=0, le=1)  # of a voxel, filled by fibres that run along the tract
    gap_mm: float = Field(default=3, ge=0, le=10)  # a shorter gap in the support does not end a tract


class Sampling(RecipeTable):
    """The number of points in the along-tract profile, and published healthy values at those points."""

    points: int = Field(default=10, ge=2, le=100)
    published: dict[str, tuple[FiniteFloat, ...]] = Field(default_factory=dict)


class Pathway(Recipe):
    """The recipe of a cranial nerve or of a site's own pathway."""

    routes: dict[str, PathwayRoute] = Field(min_length=1)  # type: ignore[assignment]  # frozen, so narrowing is safe
    tracts: dict[Name, SegmentSettings] = Field(min_length=1)
    placement: Literal["warp", "stiff"] = "warp"
    support: Support = Support()
    profile: Sampling = Sampling()
    junction: Junction | None = None

    def span_of(self, settings: SegmentSettings) -> tuple[float, float]:
        """Return the first and the last profile point of a tract segment."""
        return settings.points or (1, self.profile.points)

    @model_validator(mode="after")
    def _fits_the_profile(self) -> Self:
        count = self.profile.points
        if not set(self.profile.published) <= set(QUANTITY_KEYS):
            raise ValueError(f"a published profile is one of {', '.join(QUANTITY_KEYS)}")
        if any(len(values) != count for values in self.profile.published.values()):
            raise ValueError(f"each published profile needs {count} values")
        for name, settings in self.tracts.items():
            first, last = self.span_of(settings)
            if not 1 <= first < last <= count:
                raise ValueError(f"the points of {name} must rise, within 1 to {count}")
        if junction := self.junction:
            roi = self.regions.get(junction.region)
            if not (roi and roi.tubes and self.junction_mm[0] == 0):
                raise ValueError("the junction's ROI must be a tube that is centred on the midline")
            if junction.route not in self.routes or not 1 < junction.point < count:
                raise ValueError("the junction needs one of the routes, and a point inside the profile")
        return self

    @property
    def junction_mm(self) -> np.ndarray:
        """The centre of the junction's ROI, in MNI space."""
        assert self.junction
        return np.mean(self.regions[self.junction.region].tubes[0].points, axis=0)
