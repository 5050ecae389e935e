"""Projects one route's streamlines on one side onto the route's centre line."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from pipeline.anatomy.mni import MniMap
from pipeline.core.streamlines import Streamlines
from pipeline.cranial_nerves.recipe import Pathway
from pipeline.measures.centre_lines import arc_lengths, points_along
from pipeline.side import Side

SAMPLE_SPACING_MM = 1.0  # between along-tract samples
# Fewer streamlines than this are strays, not a bundle.
MIN_STREAMLINES = 50
# In samples. A centre line's corners are rounded, so that points beside it spread evenly over the samples.
CENTRE_LINE_SMOOTHING, OFFSET_SMOOTHING = 2.5, 1.5


@dataclass(frozen=True, eq=False)
class CentreLine:
    """The along-tract samples of a route's usual centre line, evenly spaced in MNI space."""

    mni: np.ndarray
    points: np.ndarray  # in the patient
    positions: np.ndarray  # in points of the profile, counted from 1

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """Return the index of the nearest sample to each point in the patient."""
        return KDTree(self.points).query(points)[1]

    def within(self, span: tuple[float, float]) -> np.ndarray:
        """Return which samples lie between the two profile points of `span`."""
        return (self.positions >= span[0]) & (self.positions <= span[1])


@dataclass(frozen=True, eq=False)
class Track:
    """One route's streamlines on one side, projected onto its centre line."""

    centre_line: CentreLine
    streamlines: Streamlines
    sample_of: np.ndarray  # for each point of the streamlines, the index of its nearest sample
    reached: np.ndarray  # whether half of the streamlines get to each sample
    centre: np.ndarray  # of the streamlines at each sample that is reached; elsewhere the usual centre line


def sample_centre_line(pathway: Pathway, route: str, side: Side, mni: MniMap) -> CentreLine:
    """Return a route's usual centre line on one side, smoothed, sampled evenly and placed in the patient."""
    corners = np.array(pathway.routes[route].course)
    length_mm = arc_lengths(corners)[-1]
    line = points_along(corners, np.linspace(0, length_mm, round(length_mm / SAMPLE_SPACING_MM) + 1))
    pad = int(4 * CENTRE_LINE_SMOOTHING)
    continued = np.pad(line, ((pad, pad), (0, 0)), "reflect", reflect_type="odd")
    line = ndimage.gaussian_filter1d(continued, CENTRE_LINE_SMOOTHING, axis=0)[pad:-pad]

    anchors = {0: 1.0, len(line) - 1: float(pathway.profile.points)}
    if pathway.junction:
        anchors.setdefault(int(np.linalg.norm(line - pathway.junction_mm, axis=1).argmin()), pathway.junction.point)
    positions = np.interp(np.arange(len(line)), sorted(anchors), sorted(anchors.values()))
    line[:, 0] *= side.sign
    return CentreLine(line, mni.to_patient(line), positions)


def furthest(streamlines: Streamlines, centre_line: CentreLine, count: int | None) -> Streamlines:
    """Return the `count` streamlines that cover most of the centre line, or all if `count` is None.

    They end where the data end, which no inclusion ROI could know in advance.
    """
    if count is None or len(streamlines) <= count:
        return streamlines
    ends = np.stack([streamlines.offsets[:-1], streamlines.offsets[1:] - 1])
    first, last = centre_line.nearest(streamlines.points[ends])
    keep = np.zeros(len(streamlines), dtype=bool)
    keep[np.argsort(-np.abs(last - first), kind="stable")[:count]] = True
    return streamlines.select(keep)


def project_on_centre_line(streamlines: Streamlines, centre_line: CentreLine) -> Track:
    """Assign each streamline point to its nearest sample, and return the track with its own centre."""
    sample_of = centre_line.nearest(streamlines.points)
    numbers = np.arange(len(centre_line.points))
    if len(streamlines) < MIN_STREAMLINES:
        return Track(centre_line, streamlines, sample_of, numbers < 0, centre_line.points)
    first, last = -np.median(streamlines.max_along(-sample_of)), np.median(streamlines.max_along(sample_of))
    reached = (numbers >= first) & (numbers <= last)
    # Offsets from the centre line are smoothed in place of positions, which would shrink the line at its ends.
    offsets = np.column_stack([streamlines.points - centre_line.points[sample_of], np.ones(len(sample_of))])
    sums = np.column_stack([np.bincount(sample_of, column, len(numbers)) for column in offsets.T])
    sums = ndimage.gaussian_filter1d(sums * reached[:, None], OFFSET_SMOOTHING, axis=0)
    return Track(centre_line, streamlines, sample_of, reached, centre_line.points + sums[:, :3] / (sums[:, 3:] + 1e-6))
