"""Diffusion preprocessing: from raw series to a signal that can be sampled at any point of the T1.

`preprocess_diffusion` does all that needs no T1, so that it can run beside T1 processing: denoising, outlier rejection,
motion and eddy-current correction (the job of FSL's eddy), the gradient table check, and the estimate of susceptibility
distortion from reverse phase encoding (the job of FSL's topup). `align_to_t1` then registers to the T1, chooses a
distortion correction and estimates the bias field. The data are resampled only once, when they are sampled.
"""

from pipeline.preprocessing.before_t1 import MotionCorrected, preprocess_diffusion
from pipeline.preprocessing.corrected import Corrected
from pipeline.preprocessing.with_t1 import align_to_t1

__all__ = ["Corrected", "MotionCorrected", "align_to_t1", "preprocess_diffusion"]
