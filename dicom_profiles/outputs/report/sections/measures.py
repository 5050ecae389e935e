"""Each structure's figures, left beside right, and its profiles beside the published ones."""

from collections.abc import Sequence
from itertools import groupby

from reportlab.platypus import Flowable

from dicom_profiles.outputs.figures import figures_of
from dicom_profiles.outputs.rendering.gallery import Gallery
from dicom_profiles.outputs.report import blocks
from dicom_profiles.outputs.report.charts import PLOT_COLUMNS, Curve, profile_plot
from dicom_profiles.outputs.segments import SIDE_COLOURS, Segment
from dicom_profiles.outputs.wording import quantity, unit_sign, words
from pipeline.measures.asymmetry import asymmetry
from pipeline.result import Measure, Result, Tract
from pipeline.side import Side

ASYMMETRY = "Asymmetry is left minus right: in millimetres for a distance, otherwise as a percentage of their mean."
TRACKS = (
    "Each track from end to end, as far as it is shown. Its side is that on which it starts, which for the optic "
    "pathway is the LGN's: a crossed track runs to the other eye. Compare the means only where the lengths are alike."
)
TRACK_COLUMNS = {"length_mm": "Length", "fa": "FA", "md_um2_ms": "Mean diffusivity"}


def measures_sections(result: Result, gallery: Gallery) -> list[Flowable]:
    """Return a section for each structure, with its table of measures, its profiles and any slices."""
    structures: dict[str, list[Segment]] = {}
    for segment in gallery.scene.segments:
        if not segment.is_margin:
            structures.setdefault(segment.tract.structure, []).append(segment)
    story = []
    for structure, segments in structures.items():
        story += [blocks.heading(f"{words(structure)}: measures"), *_figures(result, segments)]
        story += _profiles([segment.tract for segment in segments])
        if slices := [
            canvas.bitmap for segment in segments for canvas in gallery.other_tracts().get(segment.label, ())
        ]:
            story.append(blocks.pictures(slices, 3))
    return [*story, *_whole_tracks(result), *_whole_brain(result)]


def _whole_tracks(result: Result) -> list[Flowable]:
    story = []
    for pathway, tracks in result.tracks.items():
        rows = []
        for name, track in tracks.items():
            figures = {one.key: quantity(one.value, one.unit) for one in (track.measures if track else ())}
            rows.append([words(name), *(figures.get(key, "–") for key in TRACK_COLUMNS)])
        table = blocks.table(["", *TRACK_COLUMNS.values()], rows, [2, *[1] * len(TRACK_COLUMNS)])
        story += [blocks.heading(f"{words(pathway)}: each track"), blocks.text(TRACKS, blocks.LEAD_IN), table]
    return story


def _whole_brain(result: Result) -> list[Flowable]:
    rows = [[measure.label, quantity(measure.value, measure.unit)] for measure in result.whole_brain]
    return [blocks.heading("Whole brain: measures"), blocks.table(["", "Value"], rows, [3.5, 3])] if rows else []


def _figures(result: Result, segments: Sequence[Segment]) -> list[Flowable]:
    by_key: dict[str, dict[Side | None, Measure]] = {}
    for segment in segments:
        for figure in figures_of(segment, result.opinions):
            by_key.setdefault(figure.key, {})[segment.tract.side] = figure
    present = {segment.tract.side for segment in segments}
    paired = present != {None}
    sides: list[Side | None] = [*(Side if paired else ()), *(present & {None})]
    header = ["", *(side.capitalize() if side else "Midline" for side in sides), *["Asymmetry"] * paired]
    rows = [
        [
            next(iter(figures.values())).label,
            *(quantity(figures[side].value, figures[side].unit) if side in figures else "–" for side in sides),
            *[_asymmetry(figures.get(Side.LEFT), figures.get(Side.RIGHT))] * paired,
        ]
        for figures in by_key.values()
    ]
    table = blocks.table(header, rows, [6 - len(header) + 1.5, *[1] * (len(header) - 1)])
    return [blocks.text(ASYMMETRY, blocks.LEAD_IN), table] if present >= set(Side) else [table]


def _asymmetry(left: Measure | None, right: Measure | None) -> str:
    # The number of streamlines is the tracker's choice, and says nothing about the patient.
    if not left or not right or left.key == "streamlines":
        return ""
    measure = asymmetry(left, right)
    if measure is None:
        return ""
    return f"{measure.value:+.1f} mm" if measure.unit == "mm" else f"{measure.value:+.0%}"


def _are_segment_means(values: Sequence[float | None]) -> bool:
    """Return whether each value is repeated over several points, and so is no profile."""
    return all(len(list(run)) > 1 for _, run in groupby(values))


def _profiles(tracts: Sequence[Tract]) -> list[Flowable]:
    plots = []
    for key, first in {profile.key: profile for tract in tracts for profile in tract.profiles}.items():
        curves = [
            Curve(
                words(tract.side or "patient"),
                profile.values,
                blocks.ink(SIDE_COLOURS[tract.side]) if tract.side else blocks.NAVY,
            )
            for tract in tracts
            for profile in tract.profiles
            if profile.key == key
        ]
        if first.published:
            means = _are_segment_means(first.published)
            label = "Published means" if means else "Published"
            curves.append(Curve(label, first.published, blocks.MUTED, dashed=True, levels=means))
        plots.append(profile_plot(", ".join(filter(None, [first.label, unit_sign(first.unit)])), curves))
    if not plots:
        return []
    lead_in = "Profiles at evenly spaced points along the tract."
    if any(profile.published for tract in tracts for profile in tract.profiles):
        lead_in += (
            " Published values are of healthy people, on other scanners. A level line is the mean of a whole segment."
        )
    return [blocks.text(lead_in, blocks.LEAD_IN), blocks.grid(plots, PLOT_COLUMNS)]
