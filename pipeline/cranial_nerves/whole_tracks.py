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

    A track with a segment that is not shown is None, because the segments differ too much for the mean of the others
    to stand for it.
    """
    tracks: dict[str, Tract | None] = {}
    for (route, side), parts in segments.items():
        name, track = re.sub(r"\W", "_", route, flags=re.ASCII) + "_track", None
        if all(part.shown.any() for part in parts):
            whole = replace(parts[0], shown=np.any([part.shown for part in parts], axis=0))
            track = build_tract(name, side, [whole], pathway, t1, threshold)
        tracks[f"{name}_{side}"] = track and replace(track, profiles=(), density=None)
    lacking = [name.replace("_", " ") for name, track in tracks.items() if not track]
    message = (
        f"The data do not support every part of these, so they have no measures of their own: {', '.join(lacking)}."
    )
    return tracks, [note("track_not_measured", message)] if lacking else []
