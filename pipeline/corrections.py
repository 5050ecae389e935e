"""The names under which the first release published `pipeline.preprocessing`."""

from pipeline.image import Image
from pipeline.preprocessing import Corrected, align_to_t1
from pipeline.preprocessing import MotionCorrected as Steadied
from pipeline.preprocessing import preprocess_diffusion as steady
from pipeline.runtime.progress import Progress

__all__ = ["Corrected", "Steadied", "align", "steady"]


def align(steadied: Steadied, t1: Image, brain: Image, tissues: Image, progress: Progress) -> Corrected:
    """Return what `pipeline.preprocessing.align_to_t1` returns. The parameters keep their released names."""
    return align_to_t1(steadied, t1, brain, tissues, progress)
