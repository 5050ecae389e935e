"""One route's streamlines on one side, laid out along its course."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from pipeline.anatomy.mni import MniMap
from pipeline.core.streamlines import Streamlines
from pipeline.cranial_nerves.recipe import Pathway
from pipeline.side import Side

STATION_MM = 1.0
# Fewer streamlines than this are strays and no bundle.
LEAST_STREAMLINES = 50
# In stations. A course's corners are rounded, so that points beside it spread evenly over the stations.
COURSE_SMOOTHING, CENTRE_SMOOTHING = 2.5, 1.5


@dataclass(frozen=True, eq=False)
class CentreLine:
    """Places along a course, evenly spaced in MNI space."""

    mni: np.ndarray
    points: np.ndarray  # in the patient
    positions: np.ndarray  # in points of the profile, counted from 1

    def nearest(self, points: np.ndarray) -> np.ndarray:
        return KDTree(self.points).query(points)[1]

    def within(self, span: tuple[float, float]) -> np.ndarray:
        return (self.positions >= span[0]) & (self.positions <= span[1])


@dataclass(frozen=True, eq=False)
class Track:
    centre_line: CentreLine
    streamlines: Streamlines
    sample_of: np.ndarray  # each point of the streamlines
    reached: np.ndarray  # whether half of the streamlines get to each station
    centre: np.ndarray  # of the streamlines at each station that is reached; elsewhere the course


def sample_centre_line(pathway: Pathway, route: str, side: Side, mni: MniMap) -> CentreLine:
    corners = np.array(pathway.routes[route].course)
    along = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))])
    even = np.linspace(0, along[-1], round(along[-1] / STATION_MM) + 1)
    course = np.column_stack([np.interp(even, along, axis) for axis in corners.T])
    pad = int(4 * COURSE_SMOOTHING)
    continued = np.pad(course, ((pad, pad), (0, 0)), "reflect", reflect_type="odd")
    course = ndimage.gaussian_filter1d(continued, COURSE_SMOOTHING, axis=0)[pad:-pad]

    anchors = {0: 1.0, len(course) - 1: float(pathway.profile.points)}
    if pathway.junction:
        anchors.setdefault(int(np.linalg.norm(course - pathway.junction_mm, axis=1).argmin()), pathway.junction.point)
    positions = np.interp(np.arange(len(course)), sorted(anchors), sorted(anchors.values()))
    course[:, 0] *= side.sign
    return CentreLine(course, mni.to_patient(course), positions)


def furthest(streamlines: Streamlines, centre_line: CentreLine, count: int | None) -> Streamlines:
    """The `count` that cover most of the course. They end where the data end, which no gate could know."""
    if count is None or len(streamlines) <= count:
        return streamlines
    ends = np.stack([streamlines.offsets[:-1], streamlines.offsets[1:] - 1])
    first, last = centre_line.nearest(streamlines.points[ends])
    keep = np.zeros(len(streamlines), dtype=bool)
    keep[np.argsort(-np.abs(last - first), kind="stable")[:count]] = True
    return streamlines.select(keep)


def project_on_centre_line(streamlines: Streamlines, centre_line: CentreLine) -> Track:
    sample_of = centre_line.nearest(streamlines.points)
    numbers = np.arange(len(centre_line.points))
    if len(streamlines) < LEAST_STREAMLINES:
        return Track(centre_line, streamlines, sample_of, numbers < 0, centre_line.points)
    first, last = -np.median(streamlines.greatest(-sample_of)), np.median(streamlines.greatest(sample_of))
    reached = (numbers >= first) & (numbers <= last)
    # Offsets from the course are smoothed in place of positions, which would shrink the line at its ends.
    offsets = np.column_stack([streamlines.points - centre_line.points[sample_of], np.ones(len(sample_of))])
    sums = np.column_stack([np.bincount(sample_of, column, len(numbers)) for column in offsets.T])
    sums = ndimage.gaussian_filter1d(sums * reached[:, None], CENTRE_SMOOTHING, axis=0)
    return Track(centre_line, streamlines, sample_of, reached, centre_line.points + sums[:, :3] / (sums[:, 3:] + 1e-6))
