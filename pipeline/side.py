"""The patient's left and right."""

from enum import StrEnum


class Side(StrEnum):
    """A side of the patient."""

    LEFT = "left"
    RIGHT = "right"

    @property
    def sign(self) -> int:
        """The sign of x on this side, in RAS."""
        return -1 if self is Side.LEFT else 1
