"""The names under which the first release published `pipeline.preprocessing`."""

from pipeline.preprocessing import Corrected as Corrected
from pipeline.preprocessing import Steadied as Steadied
from pipeline.preprocessing import align as align
from pipeline.preprocessing import steady as steady
