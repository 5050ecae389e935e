"""The T1's bias field by N4 (Tustison et al. 2010), with the defaults of ANTs, against which a test checks it.

On a regular grid the B-spline fit separates by axis, which makes it many times faster than ITK's fit to scattered data.
"""

import numpy as np
from scipy import fft
from scipy.interpolate import BSpline

from pipeline.numerics.separable import along_each_axis

# The field is smooth, so it is fitted to every fifth voxel along each axis.
STRIDE = 5
# The number of B-spline spans across the image at each level, and the iterations there.
LEVELS = ((1, 30), (2, 30), (4, 20))
BINS = 200
# The width by which the bias field is taken to blur the histogram of log intensities, and the Wiener filter's noise.
BIAS_FWHM = 0.15
WIENER_NOISE = 0.01


def bias_field(image: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Return the smooth factor by which each voxel is too bright. The image's mean in the mask must be positive."""
    every = np.s_[::STRIDE, ::STRIDE, ::STRIDE]
    used = mask[every]
    logs = np.log(np.maximum(image[every][used], 1e-3 * image[mask].mean()), dtype=float)
    log_field, residuals = np.zeros(used.shape), np.zeros(used.shape)
    for spans, iterations in LEVELS:
        bases = [_basis(length, spans) for length in used.shape]
        # Each voxel proposes values for its knots, and each knot takes their weighted mean (Lee et al. 1997).
        proposals = [(basis**3 / np.sum(basis**2, axis=1, keepdims=True)).T for basis in bases]
        weights = np.maximum(along_each_axis([basis.T**2 for basis in bases], used.astype(float)), 1e-30)
        for _ in range(iterations):
            corrected = logs - log_field[used]
            residuals[used] = corrected - _sharpened(corrected)
            log_field += along_each_axis(bases, along_each_axis(proposals, residuals) / weights)
    return along_each_axis([_upsampler(length) for length in image.shape], np.exp(log_field).astype(np.float32))


def _basis(length: int, spans: int) -> np.ndarray:
    return BSpline.design_matrix(np.linspace(0, spans, length), np.arange(-3.0, spans + 4), 3).toarray()


def _upsampler(length: int) -> np.ndarray:
    """Return the matrix that interpolates linearly from every `STRIDE`-th voxel to all of them."""
    known = np.arange(0, length, STRIDE)
    return np.column_stack([np.interp(np.arange(length), known, peak) for peak in np.eye(len(known))]).astype("f4")


def _sharpened(logs: np.ndarray) -> np.ndarray:
    """Return the expected true value of each log intensity, once the histogram has been deconvolved."""
    low, width = logs.min(), np.ptp(logs) / (BINS - 1)
    if width < 1e-9:
        return logs
    size = 2 * 2 ** int(np.ceil(np.log2(BINS)))  # padded, since the convolutions are circular
    offset, bins = (size - BINS) // 2, np.arange(size)
    positions = (logs - low) / width + offset
    below = positions.astype(int)
    histogram = np.bincount(below, below + 1 - positions, size) + np.bincount(below + 1, positions - below, size)
    kernel = 0.5 ** ((2 * np.minimum(bins, size - bins) * width / BIAS_FWHM) ** 2)
    blur = fft.rfft(kernel / kernel.sum()).real
    sharp = np.maximum(fft.irfft(fft.rfft(histogram) * blur / (blur**2 + WIENER_NOISE)), 0)
    moment, mass = fft.irfft(fft.rfft([sharp * (low + (bins - offset) * width), sharp]) * blur)
    return np.interp(positions, bins, np.divide(moment, mass, out=np.zeros(size), where=mass != 0))
