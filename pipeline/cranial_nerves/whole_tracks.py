"""Measures each track of a pathway with a junction from end to end, such as from an eye to an LGN (Gramegna 2023)."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pipeline.cranial_nerves.extraction import TractSegment, build_tract
from pipeline.cranial_nerves.recipe import Pathway
from pipeline.findings import Finding, note
from pipeline.image import Grid
from pipeline.result import Tract
from pipeline.side import Side


def whole_tracks(
    segments: Mapping[tuple[str, Side], Sequence[TractSegment]], pathway: Pathway, t1: Grid, threshold: float | None
) -> tuple[dict[str, Tract | None], list[Finding]]:
    """Return a tract for each route and side, joined from the segments that were cut from it, and any findings.

    A track is None if none of its segments is shown. One that lacks only some is measured without them, and gets a
    note, because the segments differ too much for its means to be compared with a whole track's.
    """
    tracks: dict[str, Tract | None] = {}
    partial = []
    for (route, side), parts in segments.items():
        name = re.sub(r"\W", "_", route, flags=re.ASCII) + "_track"
        joined = [replace(part, shown=np.any([other.shown for other in parts], axis=0)) for part in parts[:1]]
        track = build_tract(name, side, joined, pathway, t1, threshold)
        tracks[f"{name}_{side}"] = track and replace(track, profiles=(), density=None)
        if not (track and all(part.shown.any() for part in parts)):
            partial.append(f"{side} {name.replace('_', ' ')}")
    message = (
        f"The data do not support every segment of the {', '.join(partial)}. The means of such a track are of the "
        "other segments alone, so do not compare them with those of a whole one."
    )
    return tracks, [note("track_incomplete", message)] if partial else []
