"""Quality limits of the diffusion data. Data that cannot work are refused, and data that may shorten the loop warn."""

import numpy as np

from pipeline.core.scans import B0_THRESHOLD, MAX_TENSOR_B_VALUE, shells_of
from pipeline.findings import Finding, Refusal, note, refused, review
from pipeline.image import Grid

# Twice what a tensor needs: with fewer, neither crossing fibres nor an outlier volume can be detected.
MIN_DISTINCT_DIRECTIONS = 12
# The shortest protocol survives the loss of a volume or two.
MIN_VALID_DIRECTIONS = 10
GOOD_DIRECTIONS = 30
SAME_DIRECTION_COSINE = np.cos(np.radians(2))
# Below this, the signal hardly depends on a fibre's direction.
MIN_B_VALUE = 500.0
# How evenly the directions must span a tensor; even schemes score about 0.6.
MIN_SPREAD = 0.1
MIN_SLAB_MM = 20.0
GOOD_VOXEL_MM = 2.5
# Below this, weighted volumes sink into the noise floor.
GOOD_SNR = 10.0
# Motion is corrected between volumes. As much again may remain within them.
MAX_MOTION_RANGE_MM = 4.0
MAX_MOTION_STEP_MM = 1.5
MAX_OUTLIER_FRACTION = 0.1
# In detail, real scans of one head correlate by 0.6 to 0.8, and those of two heads, or a mirror image, by 0.2 to 0.5.
GOOD_FIT = 0.55
MIN_FIT = 0.3
CLEAR_MIRROR_LEAD = 0.1


def distinct_directions(bvals: np.ndarray, bvecs: np.ndarray) -> np.ndarray:
    """Return the distinct directions over all shells that show fibres. Opposite directions count as one."""
    weighted = bvecs[(bvals >= MIN_B_VALUE) & bvecs.any(axis=1)]
    return weighted[~np.tril(np.abs(weighted @ weighted.T) > SAME_DIRECTION_COSINE, -1).any(axis=1)]


def require_volumes(bvals: np.ndarray, grid: Grid) -> None:
    """Raise `Refusal` if there is no b0, no b-value high enough to show fibres, or too thin a slab."""
    findings = []
    if not np.any(bvals <= B0_THRESHOLD):
        message = "The diffusion series has no valid b0 (b = 0) volume. Send it whole, or repeat it with one."
        findings.append(refused("no_b0", message))
    if not np.any(bvals >= MIN_B_VALUE):
        message = (
            f"The diffusion series has no b-value of {MIN_B_VALUE:.0f} or more. Repeat it with b = 1000 or higher."
        )
        findings.append(refused("low_b_value", message))
    if (depth_mm := min(grid.shape * grid.spacing_mm)) < MIN_SLAB_MM:
        message = f"The diffusion slab is {depth_mm:.0f} mm thick. Repeat it over the temporal and occipital lobes."
        findings.append(refused("coverage", message))
    if findings:
        raise Refusal(*findings)


def require_directions(bvals: np.ndarray, bvecs: np.ndarray, outliers: int = 0) -> None:
    """Raise `Refusal` if the directions are too few, or lie near one plane or cone.

    `outliers` is the number of volumes that were already dropped. If there are any, the minimum is a little lower.
    """
    directions = distinct_directions(bvals, bvecs)
    advice = f"Repeat it with {GOOD_DIRECTIONS} or more, spread over the sphere."
    if len(directions) < (minimum := MIN_VALID_DIRECTIONS if outliers else MIN_DISTINCT_DIRECTIONS):
        after = f" once {outliers} outlier volumes are left out" if outliers else ""
        message = f"The diffusion series has {len(directions)} directions{after}. At least {minimum} are needed."
        raise Refusal(refused("too_few_directions", f"{message} {advice}"))
    spans = np.linalg.svd(np.einsum("vi,vj->vij", directions, directions).reshape(-1, 9), compute_uv=False)
    if spans[5] < MIN_SPREAD * spans[0]:
        raise Refusal(refused("too_few_directions", f"The diffusion directions lie near one plane or cone. {advice}"))


def protocol_findings(bvals: np.ndarray, bvecs: np.ndarray, grid: Grid) -> list[Finding]:
    """Return findings for few directions, large voxels, and the lack of a shell that suits the tensor model."""
    findings = []
    if (count := len(distinct_directions(bvals, bvecs))) < GOOD_DIRECTIONS:
        message = (
            f"The diffusion data have {count} usable directions. With fewer than {GOOD_DIRECTIONS} the loop may read "
            "too short: allow a wider margin, or repeat the series with more."
        )
        findings.append(review("few_directions", message))
    if (size_mm := round(float(grid.spacing_mm.max()), 2)) > GOOD_VOXEL_MM:
        message = (
            f"The diffusion voxels measure up to {size_mm:g} mm. Above {GOOD_VOXEL_MM} mm the loop may read too short: "
            "allow a wider margin, or repeat the series at 2 mm."
        )
        findings.append(review("large_voxels", message))
    if (lowest_b := shells_of(bvals[bvals > B0_THRESHOLD])[0][0]) > MAX_TENSOR_B_VALUE:
        message = (
            f"The diffusion data have no shell at b = {MAX_TENSOR_B_VALUE:.0f} or below, so tensors were fitted at "
            f"b = {lowest_b:.0f}, where the signal is not Gaussian. Diffusivity reads low, and FA may differ from "
            "values at b = 1000. Add a shell at b = 1000 if these figures matter."
        )
        findings.append(note("high_b_value", message))
    return findings


def motion_findings(range_mm: float, step_mm: float, outliers: int, volumes: int) -> list[Finding]:
    """Return a warning if the head moved much, or if many of the volumes were outliers."""
    if range_mm <= MAX_MOTION_RANGE_MM and step_mm <= MAX_MOTION_STEP_MM and outliers <= MAX_OUTLIER_FRACTION * volumes:
        return []
    message = (
        f"The head moved by up to {range_mm:.1f} mm during the diffusion series ({step_mm:.1f} mm from one volume to "
        f"the next), and {outliers} of {volumes} volumes were outliers. Correction may leave blur that shortens the "
        "loop: allow a wider margin, or repeat the series."
    )
    return [review("much_motion", message)]


def signal_findings(snr: float) -> list[Finding]:
    """Return a warning if the signal-to-noise ratio of white matter at b = 0 is low."""
    if snr >= GOOD_SNR:
        return []
    message = (
        f"The signal of white matter is {snr:.1f} times the noise at b = 0. Below {GOOD_SNR:.0f} the loop may read too "
        "short: allow a wider margin, or check the coil and repeat the series."
    )
    return [review("low_signal", message)]


def require_fit(correlation: float) -> None:
    """Raise `Refusal` if the correlation between the diffusion and the T1 shows that registration failed."""
    if not correlation >= MIN_FIT:
        message = "The diffusion could not be aligned with the T1. Check that both show the same patient's whole head."
        raise Refusal(refused("registration_failed", message))


def registration_findings(agreement: float, mirrored: float) -> list[Finding]:
    """Return a warning if the diffusion fits the T1 poorly.

    The arguments are the correlations of the two images' detail, as registered and with left and right swapped. Raises
    `Refusal` if the mirror image fits clearly better, or if registration failed.
    """
    if mirrored >= max(GOOD_FIT, agreement + CLEAR_MIRROR_LEAD):
        message = (
            f"The diffusion fits the T1's mirror image (correlation {mirrored:.2f}) better than the T1 itself "
            f"({agreement:.2f}): left and right are swapped in one of them. Send both as the scanner wrote them."
        )
        raise Refusal(refused("registration_failed", message))
    require_fit(agreement)
    if agreement >= GOOD_FIT:
        return []
    message = (
        f"The diffusion fits the T1 poorly (correlation {agreement:.2f}). Check the b0 under the T1's outline, and "
        "that both show the same patient."
    )
    return [review("poor_registration", message)]
