"""Limits and findings for diffusion data that were preprocessed elsewhere, as by QSIPrep or the HCP's pipelines."""

from pipeline.findings import note

SKIPPED = "skipped: already preprocessed"
# Denoising and interpolation hide the noise, so a higher figure would narrow the tip's range without cause.
MAX_SNR = 20.0
# Nothing aligns one preprocessed file with another, so they must be aligned already.
MAX_MOVE_TO_MERGE_MM = 1.0
PREPROCESSING_SKIPPED = note(
    "preprocessed",
    "The diffusion was given as already preprocessed, so denoising and the corrections for outliers, motion, eddy "
    "currents and distortion were skipped. Nothing checks that they were done: see the b0 under the T1's outline.",
)
FIELD_MAP_UNUSED = note("series_unused", "The field map was not used: the diffusion is already preprocessed.")
