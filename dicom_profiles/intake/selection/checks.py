"""Checks a study's headers, and gives the refusals and warnings that follow from them."""

from collections.abc import Iterator, Sequence

from dicom_profiles.intake.parsing.header import Missing
from dicom_profiles.intake.selection import choice
from dicom_profiles.intake.selection.patients import differences
from dicom_profiles.intake.selection.reading_findings import reading_findings
from dicom_profiles.intake.selection.roles import SeriesAssignment
from dicom_profiles.intake.series.instances import DAMAGED, Series
from dicom_profiles.intake.series.kinds import FIRST_INVERSION, SeriesKind, is_marked_derived, looks_like_diffusion
from dicom_profiles.intake.series.stack import INCOMPLETE, MISLABELLED, SHEARED, UNEVEN, Flaw
from pipeline.core.gradient_table import MIN_DIRECTIONS
from pipeline.findings import Finding, note, refused, review
from pipeline.io.nifti import MAX_SERIES_VOXELS

_AS_ACQUIRED = "Send the series as the scanner reconstructed it, without reformatting."
_REMEDIES = {
    INCOMPLETE: "Send the complete series again.",
    DAMAGED: "Send the series again from the scanner, uncompressed or losslessly compressed.",
    UNEVEN: _AS_ACQUIRED,
    SHEARED: _AS_ACQUIRED,
    MISLABELLED: "Send the series straight from the scanner.",
}
_CANDIDATES = (SeriesKind.PREPARED_T1, SeriesKind.OTHER_T1, SeriesKind.DIFFUSION, SeriesKind.STRIPPED_DIFFUSION)


def findings_of(assignment: SeriesAssignment) -> list[Finding]:
    """Return every finding that the headers of a study give rise to."""
    checks = (_identity, _t1_refusals, _diffusion_refusals, _sizes, _t1_warnings, _series_warnings, _omissions)
    return [finding for check in (*checks, reading_findings) for finding in check(assignment)]


def flaw_refusals(what: str, series: Series, flaw: Flaw) -> list[Finding]:
    """Return the refusals for a required series that has a flaw. `what` names its role, such as "T1"."""
    message = f"The {what} ({series.name}) cannot be used: {flaw.evidence}. {_REMEDIES[flaw.code]}"
    if flaw.code != DAMAGED:
        return [refused(flaw.code, message)]
    lacking = f"Without its damaged files, {series.name} is incomplete. {_REMEDIES[INCOMPLETE]}"
    return [refused(DAMAGED, message), refused(INCOMPLETE, lacking)]


def left_out(series: Series, flaw: Flaw) -> Finding:
    """Return the finding for an optional series that is not used because of a flaw."""
    return review(flaw.code, f"The result does not use {series.name}: {flaw.evidence}. {_REMEDIES[flaw.code]}")


def _identity(assignment: SeriesAssignment) -> Iterator[Finding]:
    # With two patients' images at hand, no rule can know which was meant.
    involved = {*assignment.of_kind(*_CANDIDATES), *assignment.used}
    patients = {header.patient for series in involved for header in series.received}
    if differing := differences(patients):
        yield refused(
            "patient_mismatch",
            f"The images are not all of one patient: they differ in {' and '.join(differing)}. "
            "Send one patient's series alone, or correct the identity where they came from.",
        )
    elif assignment.t1 and assignment.diffusion:
        t1, diffusion = assignment.t1.first, assignment.diffusion.first
        if t1.study_uid != diffusion.study_uid and not (t1.patient.id or (t1.patient.name and diffusion.patient.name)):
            yield review(
                "patient_unverified",
                "The T1 and the diffusion are from different studies and carry no patient ID. "
                "Make sure that they belong to the same patient.",
            )
        if (t1.frame_of_reference_uid, t1.study_date) != (diffusion.frame_of_reference_uid, diffusion.study_date):
            yield note(
                "separate_sittings",
                "The T1 and the diffusion differ in date or frame of reference, so they are aligned "
                "by image registration alone.",
            )


def _t1_refusals(assignment: SeriesAssignment) -> Iterator[Finding]:
    if assignment.t1 is None:
        advice = "Send an MPRAGE or a similar 3D T1, as it was acquired."
        if any(reason == FIRST_INVERSION for _, reason in assignment.roles.values()):
            advice += " Of an MP2RAGE, send the UNI image."
        yield refused("no_t1", f"There is no 3D T1 among the series. {advice}")
        for series in assignment.of_kind(SeriesKind.UNREADABLE):
            if series.flaw and not looks_like_diffusion(series):
                yield from flaw_refusals("series that may be the T1", series, series.flaw)
    elif assignment.t1.flaw:
        yield from flaw_refusals("T1", assignment.t1, assignment.t1.flaw)


def _diffusion_refusals(assignment: SeriesAssignment) -> Iterator[Finding]:
    main = assignment.diffusion
    parts = assignment.of_kind(SeriesKind.DIFFUSION, SeriesKind.STRIPPED_DIFFUSION, SeriesKind.B0)
    if (main is None or choice.is_one_xa_volume(main)) and choice.is_early_xa_export(parts):
        yield refused(
            "no_gradients",
            "The diffusion is a classic export from Siemens XA, with each volume as a series of its own and its "
            "gradients unreliable. Export it from the scanner as Enhanced MR, not as Interoperability.",
        )
    elif main is None:
        yield from _why_no_diffusion(assignment)
    else:
        b0_series = [series for series in assignment.of_kind(SeriesKind.B0) if series.echoes_ms == main.echoes_ms]
        if main.flaw:
            yield from flaw_refusals("diffusion", main, main.flaw)
        if not choice.has_b0(main) and (b0_series or not main.flaw):
            yield no_b0(main, b0_series)


def no_b0(main: Series, b0_series: Sequence[Series] = ()) -> Finding:
    """Return the refusal for diffusion without a b0, naming any b0 series that could not be joined to it."""
    cause = f"The diffusion ({main.name}) has no b = 0 volume."
    if not b0_series:
        return refused("no_b0", f"{cause} Send it with its b = 0 images.")
    return refused(
        "no_b0",
        f"{cause} There are b = 0 images in {' and '.join(series.name for series in b0_series)}, but nothing shows "
        "that they have its slices and its phase-encoding polarity. Send the scan as one series, from the scanner.",
    )


def _why_no_diffusion(assignment: SeriesAssignment) -> Iterator[Finding]:
    stripped, few = assignment.of_kind(SeriesKind.STRIPPED_DIFFUSION), assignment.of_kind(SeriesKind.DIFFUSION)
    unreadable = [series for series in assignment.of_kind(SeriesKind.UNREADABLE) if looks_like_diffusion(series)]
    if stripped or unreadable:
        series = max(stripped + unreadable, key=lambda series: len(series.headers))
        if series in stripped or "private" in series.first.damage:
            lost = "gradient directions or b-values" if series in stripped else "slice positions or gradient directions"
            if Missing.PHASE_AXIS in series.missing and series.protocol.vendor in ("GE", "Canon"):
                lost += ", or the phase-encoding axis that they refer to"
            yield refused(
                "no_gradients",
                f"The diffusion ({series.name}) has lost its {lost}, as happens when an anonymiser or "
                "archive removes private attributes. Send it straight from the scanner, as Enhanced MR on Siemens XA.",
            )
        if series.flaw:
            yield from flaw_refusals("diffusion", series, series.flaw)
    else:
        found = f"has only {max(map(choice.count_axes, few))} gradient directions" if few else "is missing"
        yield refused(
            "no_diffusion",
            f"The raw diffusion {found}. Send the series with every direction, of which there must be at least "
            f"{MIN_DIRECTIONS}. ADC, FA and trace images cannot replace it.",
        )


def _sizes(assignment: SeriesAssignment) -> Iterator[Finding]:
    for series in assignment.used:
        voxels = sum(part.frame.plane.rows * part.frame.plane.columns for part in series.slices)
        if voxels > MAX_SERIES_VOXELS:
            yield refused(
                "too_large",
                f"There are {voxels:,} voxels in {series.name}, and the limit is {MAX_SERIES_VOXELS:,}. "
                "Send it without interpolation.",
            )


def _t1_warnings(assignment: SeriesAssignment) -> Iterator[Finding]:
    t1 = assignment.t1
    if t1 is None:
        return
    if assignment.spare_t1s:
        lacks = " ".join(f"{series.name.capitalize()} {lack}." for series, lack in assignment.spare_t1s.items())
        yield note("t1_choice", f"Of {len(assignment.spare_t1s) + 1} T1 series, {t1.name} is used. {lacks}")
    if choice.after_contrast(t1):
        yield review(
            "t1_after_contrast",
            f"The T1 ({t1.name}) was taken after contrast, which can mislead the tissue segmentation. "
            "Check the overlays, or send a T1 without contrast.",
        )
    if choice.is_uncorrected(t1):
        yield note(
            "t1_uncorrected",
            f"The T1 ({t1.name}) has no gradient-distortion correction. For navigation, send the corrected series.",
        )


def _series_warnings(assignment: SeriesAssignment) -> Iterator[Finding]:
    for series in assignment.used:
        if series.lossy:
            yield review(
                "lossy_compression",
                f"The images of {series.name} have been lossily compressed, which alters their values. "
                "Send the originals.",
            )
        if series in (assignment.t1, assignment.diffusion) and is_marked_derived(series):
            yield review(
                "derived_series",
                f"The images of {series.name} are marked as derived. Check what was done to them, or send originals.",
            )
        if series is assignment.diffusion and series.gradients_await_polarity:
            yield note(
                "gradient_polarity",
                f"The gradients of {series.name} depend on a phase-encoding polarity that is not recorded, so a run "
                "finds their sign from the images. An Enhanced MR export avoids this.",
            )
        if warning := next((h.protocol.gradient_warning for h in series.headers if h.protocol.gradient_warning), ""):
            yield review(
                "gradient_convention",
                f"The signs of {series.protocol.vendor} gradients are unproven for {warning}, as in {series.name}. "
                "Check the path of the tracts, or scan axially with anterior-posterior phase encoding.",
            )


def _omissions(assignment: SeriesAssignment) -> Iterator[Finding]:
    for series in assignment.left_out:
        if series.flaw:
            yield left_out(series, series.flaw)
    for series in assignment.of_kind(SeriesKind.UNREADABLE) if assignment.diffusion else ():
        if series.flaw and looks_like_diffusion(series):
            yield left_out(series, series.flaw)
    for series in assignment.of_kind(SeriesKind.STRIPPED_DIFFUSION) if assignment.diffusion else ():
        if series.volumes_seen > MIN_DIRECTIONS:
            yield review(
                "no_gradients",
                f"The result does not use {series.name}, which is {assignment.roles[series][1]}. "
                "Send it straight from the scanner.",
            )
        else:
            yield note(
                "series_unused", f"The result does not use {series.name}, which is {assignment.roles[series][1]}."
            )
    if assignment.unused_field_maps:
        names = " and ".join(series.name for series in assignment.unused_field_maps)
        yield note(
            "series_unused",
            f"The field map in {names} is not used: it needs a magnitude, and either a map in Hz or phases with two "
            "echo times. Send all its series straight from the scanner.",
        )
