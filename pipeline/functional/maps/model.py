"""The general linear model of each voxel's time course, by nilearn, and the threshold of significance."""

from dataclasses import dataclass

import numpy as np
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import compute_regressor, make_first_level_design_matrix
from scipy.stats import norm

from pipeline.findings import Finding, Refusal, UsageError, refused, review
from pipeline.functional.events import BLOCKS, HEMIFIELD, Timing
from pipeline.functional.maps.noise import fit_whitened
from pipeline.functional.series.corrections import Realigned

HIGH_PASS_HZ = 0.008  # Renauld et al.
# A component of the motion is modelled if its standard deviation passes this. Smaller ones do little harm, and in a
# block design they would explain away much of a weak response.
MODELLED_MOTION_MM = 0.4
# Of a sustained response, the standard deviation that must be left once drift is removed.
MIN_REGRESSOR_SPREAD = 0.01
MIN_DEGREES_OF_FREEDOM = 15
# With less, a row for rest has been taken for a stimulus.
MIN_REST_FRACTION = 0.05
# A run that was stopped early loses its last stimuli. If most lie outside, the file is another run's.
SOME_OUTSIDE, MOST_OUTSIDE = 0.1, 0.5


@dataclass(frozen=True, eq=False)
class Response:
    """The model's result for each voxel."""

    z: np.ndarray  # stimulus against rest, right hemifield against left, or any preference for an angle
    preferred: np.ndarray | None = None  # for a wedge: the best polar angle, as a complex number times its strength


def threshold_z(tests: int, level: float) -> float:
    """Return the z that any of so many voxels passes by chance with at most the probability `level` (Bonferroni)."""
    return float(norm.isf(level / max(tests, 1)))


def check_timing(timing: Timing, times_s: np.ndarray) -> list[Finding]:
    """Return a warning if some stimuli lie outside the run. Raises `UsageError` if the timing cannot be this run's."""
    onsets_s, durations_s, _ = np.array(timing.events).T
    length_s = times_s[0] + times_s[-1]
    outside = (onsets_s >= length_s) | (onsets_s + durations_s < 0)
    cause = f"{outside.sum()} of the {len(outside)} stimuli lie outside the BOLD series, which lasts {length_s:.0f} s."
    advice = "Check that the events are this run's, in seconds from its first volume."
    if outside.mean() > MOST_OUTSIDE:
        raise UsageError(f"{cause} {advice}")
    shown = ((times_s[:, None] >= onsets_s) & (times_s[:, None] < onsets_s + durations_s)).any(axis=1)
    during = (times_s >= onsets_s.min()) & (times_s < (onsets_s + durations_s).max())
    if timing.paradigm == BLOCKS and len(outside) > 1 and during.any() and (~shown[during]).mean() < MIN_REST_FRACTION:
        raise UsageError("The events leave no rest between the stimuli. Give the rows of rest the trial_type rest.")
    if stimulus_regressors(timing, times_s)[:, :1].std() < MIN_REGRESSOR_SPREAD:
        raise UsageError(f"The stimuli are too short, or too alike, to be seen in the BOLD series. {advice}")
    return [review("events_outside_run", f"{cause} {advice}")] if outside.mean() > SOME_OUTSIDE else []


def stimulus_regressors(timing: Timing, times_s: np.ndarray) -> np.ndarray:
    """Return the expected responses as columns: those to the stimulus's position, if any, and then to its presence."""
    onsets_s, durations_s, degrees = np.array(timing.events).T
    positions = [np.cos(np.radians(degrees)), np.sin(np.radians(degrees))]
    weights = [*positions[: {BLOCKS: 0, HEMIFIELD: 1}.get(timing.paradigm, 2)], np.ones(len(degrees))]
    # BIDS writes a flash as lasting 0 s. One second of stimulus has the same shape.
    durations_s = np.where(durations_s > 0, durations_s, 1.0)
    return np.hstack([compute_regressor((onsets_s, durations_s, weight), "spm", times_s)[0] for weight in weights])


def fit_response(series: Realigned, voxels: np.ndarray, timing: Timing, times_s: np.ndarray) -> Response:
    """Fit the model to the voxels in the mask `voxels`. Raises `Refusal` if too few volumes are usable."""
    courses, sizes_mm, _ = np.linalg.svd(series.motion_mm - series.motion_mm.mean(axis=0), full_matrices=False)
    motion = courses[:, sizes_mm / np.sqrt(len(times_s)) > MODELLED_MOTION_MM]
    drifts = make_first_level_design_matrix(times_s, high_pass=HIGH_PASS_HZ).to_numpy()
    spikes = np.eye(len(times_s))[:, series.censored]
    design = np.hstack([stimulus_regressors(timing, times_s), drifts, spikes, motion])
    if len(design) - design.shape[1] < MIN_DEGREES_OF_FREEDOM:
        message = f"Only {(~series.censored).sum()} volumes of the BOLD series are usable. Repeat it with a still head."
        raise Refusal(refused("bold_motion", message))
    signal = series.smoothed.data[voxels].T.astype(float)
    percent = 100 * (signal / signal.mean(axis=0) - 1)
    fit = fit_whitened(percent, design, voxels)
    columns = np.eye(design.shape[1])
    if timing.paradigm in (BLOCKS, HEMIFIELD):
        return Response(compute_contrast(*fit, columns[0], "t").z_score())
    across, up = (compute_contrast(*fit, column, "t").effect_size() for column in columns[:2])
    return Response(compute_contrast(*fit, columns[:2], "F").z_score(), np.ravel(across + 1j * up))
