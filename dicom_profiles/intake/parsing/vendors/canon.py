"""Canon and Toshiba. Canon's classic images keep the gradient in a comment, in the sequence's axes as GE does."""

import re

from dicom_profiles.intake.parsing.attributes import parse_numbers
from dicom_profiles.intake.parsing.header import MrProtocol, Plane, Vector
from dicom_profiles.intake.parsing.vendors.ge import LogicalGradients

_COMMENT = re.compile(r"b=(\d{1,6})(?:\(([^)]*)\))?")  # b=1500(0.445,0.000,0.895)


class Canon(LogicalGradients):
    vendor = "Canon"

    def logical_gradient(self) -> Vector:
        comment = _COMMENT.search(self.frame.text("ImageComments"))
        if not comment or not comment[2] or self.frame.numbers("DiffusionGradientOrientation"):
            return ()
        values = parse_numbers(comment[2].replace(",", "\\").encode())
        return (values[1], values[0], values[2]) if len(values) == 3 else ()

    def protocol(self, plane: Plane) -> MrProtocol:
        return super().protocol(plane)._replace(gradients_await_polarity=bool(self.logical_gradient()))

    def bvalue(self) -> float | None:
        recorded = super().bvalue()
        if recorded is None and (comment := _COMMENT.search(self.frame.text("ImageComments"))):
            return float(comment[1])
        return recorded
