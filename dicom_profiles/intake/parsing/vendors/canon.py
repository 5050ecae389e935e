"""Canon and Toshiba. Canon's classic images keep the gradient in a comment, in the sequence's axes as GE does."""

import re

from dicom_profiles.intake.parsing.attributes import parse_numbers
from dicom_profiles.intake.parsing.header import MrProtocol, Plane, Vector
from dicom_profiles.intake.parsing.vendors.ge import LogicalGradients

_COMMENT = re.compile(r"b=(\d{1,6})(?:\(([^)]*)\))?")  # b=1500(0.445,0.000,0.895)


class Canon(LogicalGradients):
    """Reads a frame from a Canon or Toshiba scanner."""

    vendor = "Canon"

    def logical_gradient(self) -> Vector:
        """Return the gradient from Image Comments, or an empty tuple if it has none or the standard attribute does."""
        comment = _COMMENT.search(self.frame.text("ImageComments"))
        if not comment or not comment[2] or self.frame.numbers("DiffusionGradientOrientation"):
            return ()
        values = parse_numbers(comment[2].replace(",", "\\").encode())
        return (values[1], values[0], values[2]) if len(values) == 3 else ()

    def protocol(self, plane: Plane) -> MrProtocol:
        """Return the protocol, marked if its gradients depend on the unrecorded polarity."""
        return super().protocol(plane)._replace(gradients_await_polarity=bool(self.logical_gradient()))

    def bvalue(self) -> float | None:
        """Return the standard b-value, or else the one in Image Comments."""
        recorded = super().bvalue()
        if recorded is None and (comment := _COMMENT.search(self.frame.text("ImageComments"))):
            return float(comment[1])
        return recorded
