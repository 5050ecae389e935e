"""The names under which the first release published `pipeline.preprocessing`."""

from pipeline.preprocessing import Corrected
from pipeline.preprocessing import MotionCorrected as Steadied
from pipeline.preprocessing import align_to_t1 as align
from pipeline.preprocessing import preprocess_diffusion as steady

__all__ = ["Corrected", "Steadied", "align", "steady"]
