"""From raw diffusion series to signal that can be read at any point of the T1, with one resampling.

`steady` does all that needs no T1, so that it can run beside the T1's own work. `align` does the rest.
"""

from pipeline.corrections.aligning import align
from pipeline.corrections.corrected import Corrected
from pipeline.corrections.steadying import Steadied, steady

__all__ = ["Corrected", "Steadied", "align", "steady"]
