"""Where the true tip may lie."""

import numpy as np

from pipeline.corrections import Corrected
from pipeline.scans import B0_THRESHOLD


def tip_range(ml_tp_mm: float, doubt_mm: tuple[float, float], diffusion: Corrected) -> tuple[float, float]:
    directions = np.count_nonzero(diffusion.bvals > B0_THRESHOLD)
    noise_mm = 100 / (diffusion.snr * np.sqrt(directions))
    return round(ml_tp_mm - 2 - noise_mm - doubt_mm[0], 1), round(ml_tp_mm + 2 + doubt_mm[1], 1)
