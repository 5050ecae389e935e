"""The tissue classes of a T1."""

from enum import IntEnum


class Tissue(IntEnum):
    """A tissue's index on the last axis of a tissue fraction image, from the darkest on a T1 to the brightest."""

    CSF = 0
    GREY = 1
    WHITE = 2
