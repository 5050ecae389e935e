"""Finds one cranial nerve pathway, from its recipe to its tracts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from pipeline.anatomy.mni import MniMap
from pipeline.cranial_nerves import extraction
from pipeline.cranial_nerves.junction import crossing, junction_findings
from pipeline.cranial_nerves.placement import bend_map, extrapolate_map
from pipeline.cranial_nerves.recipe import Pathway, SegmentSettings
from pipeline.cranial_nerves.support import is_supported
from pipeline.cranial_nerves.track import Track, furthest, project_on_centre_line, sample_centre_line
from pipeline.cranial_nerves.whole_tracks import whole_tracks
from pipeline.findings import Finding
from pipeline.image import Grid
from pipeline.preparation import Preparation
from pipeline.result import RoiUse, Tract
from pipeline.side import Side
from pipeline.tracking.tracker import Tracker
from pipeline.user_rois.placement import UserRois, rois_used

Tracks = Mapping[tuple[str, Side], Track]  # by route and side


@dataclass(frozen=True, eq=False)
class FoundPathway:
    """The tracts of one pathway, with its findings and the ROIs that guided it. A tract that is not shown is None."""

    tracts: Mapping[str, Tract | None]
    findings: tuple[Finding, ...]
    rois: tuple[RoiUse, ...]
    tracks: Mapping[str, Tract | None] = field(default_factory=dict)  # each route and side, if there is a junction


def find_pathway(
    preparation: Preparation,
    t1_grid: Grid,
    pathway: Pathway,
    user_rois: UserRois | None = None,
    density_threshold: float | None = None,
) -> FoundPathway:
    """Track every route of a pathway on both sides, and return the tracts that the data support.

    A `density_threshold` ends each mask at that fraction of its greatest streamline density. Raises `BadRoi`
    for a user ROI that is out of place.
    """
    user_rois = user_rois or UserRois()
    mni = _placement(preparation.anatomy.mni, pathway, user_rois)
    preparation = replace(preparation, anatomy=replace(preparation.anatomy, mni=mni))
    masks = user_rois.by_side(pathway, preparation.anatomy)
    trackers = {side: preparation.tracker(pathway, side, masks[side]) for side in Side}
    placed = {(route, side): _track(pathway, route, trackers[side], mni) for route in pathway.routes for side in Side}
    tracks, findings = _align_to_junction(preparation, pathway, placed)

    tracts: dict[str, Tract | None] = {}
    cut: dict[tuple[str, Side], list[extraction.TractSegment]] = {key: [] for key in tracks}
    for name, side, settings, passing in _tracts_to_cut(pathway, tracks):
        segments = [
            extraction.extract_segment(preparation, pathway, settings, tracks[k], trackers[k[1]].field) for k in passing
        ]
        for key, segment in zip(passing, segments, strict=True):
            cut[key].append(segment)
        tract = tracts[f"{name}_{side}" if side else name] = extraction.build_tract(
            name, side, segments, pathway, t1_grid, density_threshold
        )
        if tract:
            findings += extraction.stop_findings(preparation, tract, settings, segments)
        else:
            findings.append(extraction.absence_finding(preparation, name, side, segments))
    whole, notes = whole_tracks(cut, pathway, t1_grid, density_threshold) if pathway.junction else ({}, [])
    return FoundPathway(tracts, (*findings, *notes), rois_used(trackers.values(), masks), whole)


def _placement(mni: MniMap, pathway: Pathway, user_rois: UserRois) -> MniMap:
    """Return the map that places the ROIs. A user ROI for the junction moves the other ROIs along with it."""
    mni = extrapolate_map(mni) if pathway.placement == "stiff" else mni
    centre = user_rois.centre_of(pathway.junction.region, mni, pathway.junction_mm) if pathway.junction else None
    return mni if centre is None else bend_map(mni, pathway.junction_mm, centre)


def _track(pathway: Pathway, route: str, tracker: Tracker, mni: MniMap) -> Track:
    centre_line = sample_centre_line(pathway, route, tracker.rois.side, mni)
    return project_on_centre_line(
        furthest(tracker.track(route).streamlines, centre_line, pathway.routes[route].furthest), centre_line
    )


def _align_to_junction(preparation: Preparation, pathway: Pathway, tracks: Tracks) -> tuple[Tracks, list[Finding]]:
    """Project the tracks anew, so that tracts and profiles are cut where the data put the junction."""
    if not pathway.junction:
        return tracks, []
    mni, pair = preparation.anatomy.mni, (tracks[pathway.junction.route, side] for side in Side)
    found = crossing(*(track.centre[is_supported(preparation, track, pathway.support)] for track in pair))
    findings = junction_findings(pathway.junction, found, mni.to_patient(pathway.junction_mm))
    if found is None:
        return tracks, findings
    mni = bend_map(mni, pathway.junction_mm, found)
    return {
        key: project_on_centre_line(track.streamlines, sample_centre_line(pathway, *key, mni))
        for key, track in tracks.items()
    }, findings


def _tracts_to_cut(pathway: Pathway, tracks: Tracks) -> Iterator[tuple[str, Side | None, SegmentSettings, list]]:
    """Yield each tract's name, side, settings and track keys. Its side is that of the tracks' centre lines there."""
    for name, settings in pathway.tracts.items():
        by_side: dict[Side | None, list] = {}
        for key, track in tracks.items():
            x_mm = track.centre_line.mni[track.centre_line.within(pathway.span_of(settings)), 0].sum()
            side = None if settings.midline else Side.LEFT if x_mm < 0 else Side.RIGHT
            by_side.setdefault(side, []).append(key)
        yield from ((name, side, settings, by_side[side]) for side in (*Side, None) if side in by_side)
