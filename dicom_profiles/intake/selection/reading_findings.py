"""Findings on how the series that are used were read: what was joined or left out, and what their headers lack."""

from collections.abc import Iterator

from dicom_profiles.intake.parsing.header import MAGNITUDE, Missing
from dicom_profiles.intake.selection import choice
from dicom_profiles.intake.selection.roles import SeriesAssignment
from dicom_profiles.intake.series.instances import Series
from dicom_profiles.intake.series.kinds import SeriesKind
from dicom_profiles.intake.series.stray_images import is_marked_as_picture
from pipeline.findings import Finding, note, review

_DIFFUSION = (SeriesKind.DIFFUSION, SeriesKind.B0)
_CONSEQUENCES = {
    Missing.PHASE_AXIS: "Phase encoding is assumed to be anterior-posterior.",
    Missing.POLARITY: "The images decide which series is reversed.",
    Missing.READOUT: "A field map's effect is fitted to the T1.",
    Missing.ECHO: "Echo times cannot be compared between series.",
    Missing.SCALE_SLOPE: "The signal keeps the scale that is meant for display.",
    Missing.RESCALE: "The signal may have another scale than on the scanner.",
    Missing.ORDER: "The volumes may not be in the order of their acquisition.",
}
_MATTERS_TO_FIELD_MAPS = (Missing.RESCALE, Missing.ORDER, Missing.ECHO)


def reading_findings(assignment: SeriesAssignment) -> Iterator[Finding]:
    """Yield the findings on how each used series was joined or trimmed, and on what its headers lack."""
    for series in assignment.used:
        if series.slices and not series.flaw:
            yield from _joined(series, borrows_b0=series is assignment.borrows_b0)
            yield from _stray_images(series)
            yield from _unused_volumes(series, assignment.kinds[series])
            yield from _missing_attributes(series, assignment.kinds[series])


def _joined(series: Series, borrows_b0: bool) -> Iterator[Finding]:
    names = ", ".join(part.name for part in series.parts)
    if borrows_b0:
        yield review(
            "series_joined",
            f"The diffusion has no b0 of its own, and is read as one scan from {names}. The receiver gain may differ "
            "between them, which would change FA and diffusivity. Add a b0 to the diffusion protocol.",
        )
    elif len(series.parts) > 1:
        yield note("series_joined", f"One scan came as several series, and is read as one: {names}.")
    if series.numbering(series.stack).has_unexplained_gaps:
        yield review(
            "completeness_unverified",
            f"The instance numbers of {series.name} have gaps, and its headers do not say how many images it should "
            f"have. Check that the scan had {len(series.stack.volumes)} volumes of "
            f"{series.stack.grid.shape[2]} slices.",
        )


def _stray_images(series: Series) -> Iterator[Finding]:
    if not series.stray_images:
        return
    count = len(series.stray_images)
    message = f"Of {series.name}, {count} {'image is' if count == 1 else 'images are'} left out"
    if all(map(is_marked_as_picture, series.stray_images)):
        yield note("images_set_aside", f"{message}: pictures and derived maps are not part of the scan.")
    else:
        cause = "the orientation or size differs from that of the other slices"
        yield review("images_set_aside", f"{message}: {cause}. Check that the rest is the whole scan.")


def _unused_volumes(series: Series, kind: SeriesKind) -> Iterator[Finding]:
    weightings = series.stack.weightings
    if kind in _DIFFUSION and (count := sum(weighting.component != MAGNITUDE for weighting in weightings)):
        message = f"Of the {len(weightings)} volumes of {series.name}, {count} are left out"
        yield note("images_set_aside", f"{message}: they are phase images or derived maps.")
    if kind in (SeriesKind.PREPARED_T1, SeriesKind.OTHER_T1) and len(weightings) > 1:
        first = "the magnitude" if len(choice.volumes_of(series, MAGNITUDE)) == 1 else "the first of the shortest echo"
        yield note("images_set_aside", f"Of the {len(weightings)} volumes of the T1 ({series.name}), {first} is used.")


def _missing_attributes(series: Series, kind: SeriesKind) -> Iterator[Finding]:
    matters = (
        Missing if kind in _DIFFUSION else _MATTERS_TO_FIELD_MAPS if kind is SeriesKind.FIELD_MAP else [Missing.RESCALE]
    )
    missing = [what for what in matters if what in series.missing]
    if kind is SeriesKind.FIELD_MAP and any(series.echoes_ms) and Missing.ECHO in missing:
        missing.remove(Missing.ECHO)  # a map in hertz has no echo of its own
    if missing:
        consequences = " ".join(_CONSEQUENCES[what] for what in missing)
        yield note(
            "missing_attributes",
            f"The headers of {series.name} lack the {', the '.join(missing)}. An anonymiser may have removed "
            f"attributes, or the scanner's release may not record them. {consequences}",
        )
