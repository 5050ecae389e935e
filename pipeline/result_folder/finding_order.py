"""The order in which a reader should meet the findings: by what they mean for how far a resection stays clear."""

from collections.abc import Iterable

from pipeline.findings import NO_MEASURED_DISTORTION, Finding, Severity

UNLISTED = "*"
# From the gravest group to the slightest. Within a group the codes are in order too.
CODES = (
    # The figure may be another patient's, or there is none.
    *("patient_restored", "patient_unverified", "side_not_tracked"),
    # The loop may reach further forward than is drawn, so the figure may be too long.
    *("loop_shortened", "inclusion_removed_streamlines", "result_edited", "edits_dropped"),
    *("second_opinion_further_forward", "thin_loop", "tip_at_boundary", "no_meyer_bundle", "no_loop_streamlines"),
    *("lesion_in_temporal_stem", "method_reads_short", "tip_out_of_range"),
    *("vague_edge", "unstable_mask", "incomplete_tract", "few_directions", "large_voxels"),
    # The tract or the pole may be displaced, either way.
    *("poor_registration", "unusual_temporal_pole", NO_MEASURED_DISTORTION, "polarity_mismatch", "flipped_volumes"),
    *("gradients_unconfirmed", "gradient_convention", "gradient_polarity", "gradients_mended", "t1_uncorrected"),
    *("supplied_pole", "supplied_regions", "distortion_correction_rejected", "separate_sittings"),
    UNLISTED,
    # The data are weaker than they should be.
    *("much_motion", "low_signal", "volumes_dropped", "coarse_t1"),
    *("t1_after_contrast", "lossy_compression", "high_b_value", "template_seed", "seeded_at_lgn"),
    # These are about other measures, other series or the export.
    *("measure_out_of_range", "not_measured", "no_centre_line", "not_split", "no_second_opinion", "t1_choice"),
    *("series_unused", "no_frame_of_reference", "profile_failed"),
)
# A cranial nerve's codes begin with its name, and say nothing about the optic radiation.
OTHER_TRACT_ENDINGS = ("_not_found", "_incomplete", "_not_confirmed", "_displaced")
SEVERITIES = (Severity.REFUSED, Severity.REVIEW, Severity.NOTE)


def by_consequence(findings: Iterable[Finding]) -> list[Finding]:
    """Return the findings by severity, and then by what they mean for how far a resection stays clear of the margin.

    A code that is not listed comes before those that are known to matter little. Equals keep their order.
    """
    return sorted(findings, key=lambda finding: (SEVERITIES.index(finding.severity), _rank(finding.code)))


def _rank(code: str) -> int:
    if code in CODES:
        return CODES.index(code)
    return len(CODES) if code.endswith(OTHER_TRACT_ENDINGS) else CODES.index(UNLISTED)
