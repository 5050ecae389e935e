"""From raw diffusion series to signal that can be read at any point of the T1, with one resampling.

`steady` does all that needs no T1, so that it can run beside the T1's own work. `align` does the rest.
"""

from pipeline.preprocessing.before_t1 import MotionCorrected, preprocess_diffusion
from pipeline.preprocessing.corrected import Corrected
from pipeline.preprocessing.with_t1 import align_to_t1

__all__ = ["Corrected", "MotionCorrected", "align_to_t1", "preprocess_diffusion"]
