"""Philips, classic and Enhanced. It scrambles instance numbers and records no phase-encoding polarity."""

from dicom_profiles.intake.attributes import Name, Private
from dicom_profiles.intake.header import MAGNITUDE, Declared, Plane, Protocol, Vector
from dicom_profiles.intake.vendors.standard import NO_DIRECTION, Standard

BVALUE = Private(b"Philips Imaging DD 001", 0x20011003, b"FL")
DIRECTION_KIND = Private(b"Philips Imaging DD 001", 0x20011004, b"CS")
EPI_FACTOR = Private(b"Philips Imaging DD 001", 0x20011013, b"SL")
SLICES = Private(b"Philips Imaging DD 001", 0x20011018, b"SL")
TECHNIQUE = Private(b"Philips Imaging DD 001", 0x20011020, b"LO")
WATER_FAT_SHIFT = Private(b"Philips Imaging DD 001", 0x20011022, b"FL")
SCALE_SLOPE = Private(b"Philips MR Imaging DD 001", 0x2005100E, b"FL")
GRADIENT = tuple(Private(b"Philips MR Imaging DD 001", 0x200510B0 + axis, b"FL") for axis in range(3))
BVALUE_NUMBER = Private(b"Philips MR Imaging DD 005", 0x20051412, b"IS")
GRADIENT_NUMBER = Private(b"Philips MR Imaging DD 005", 0x20051413, b"IS")
BVALUES = Private(b"Philips MR Imaging DD 005", 0x20051414, b"SL")
GRADIENT_NUMBERS = Private(b"Philips MR Imaging DD 005", 0x20051415, b"SL")
ACQUISITION_ORDER = Private(b"Philips MR Imaging DD 006", 0x20051596, b"IS")

WATER_FAT_PPM = 3.4


class Philips(Standard):
    vendor = "Philips"

    def bvalue(self) -> float | None:
        standard = super().bvalue()
        return self.frame.number(BVALUE) if standard is None else standard

    def gradient(self, plane: Plane) -> Vector:
        if self.frame.text(DIRECTION_KIND) == "I":
            return NO_DIRECTION
        return super().gradient(plane) or tuple(value for axis in GRADIENT for value in self.frame.numbers(axis))

    def gradient_number(self) -> int:
        return self.frame.count(GRADIENT_NUMBER)

    def order(self) -> tuple[float, ...]:
        names: tuple[Name, ...] = ("TemporalPositionIdentifier", ACQUISITION_ORDER, BVALUE_NUMBER, GRADIENT_NUMBER)
        return (*map(self.frame.count, names), *super().order())

    def rescale(self) -> tuple[float, float]:
        slope, intercept = super().rescale()
        scale = self.frame.number(SCALE_SLOPE)
        if scale and self._is_diffusion() and self.component() == MAGNITUDE:
            # Displayed values are scaled series by series; these compare between shells (Chenevert et al. 2014).
            return 1 / scale, intercept / (slope * scale)
        return slope, intercept

    def sequence_name(self) -> str:
        return self.frame.text(TECHNIQUE) or super().sequence_name()

    def protocol(self, plane: Plane) -> Protocol:
        standard = super().protocol(plane)
        if self.frame.count(EPI_FACTOR) <= 1:
            return standard
        shift_pixels, lines = self.frame.number(WATER_FAT_SHIFT), self.phase_lines(plane)
        mhz = self.frame.number("ImagingFrequency") or self.frame.number("TransmitterFrequency")
        # An estimate, from how far fat is displaced: Philips records no readout time.
        readout_s = shift_pixels / (WATER_FAT_PPM * mhz) * (lines - 1) / lines if shift_pixels and mhz else None
        return standard._replace(technique=(*standard.technique, "EP"), readout_s=readout_s)

    def declared(self) -> Declared:
        slices = self.frame.count(SLICES)
        if not self._is_diffusion():
            return Declared(slices)
        # The last gradient number is kept for b = 0 and the trace, and a custom table leaves it unused.
        numbers = max(self.frame.count(GRADIENT_NUMBERS) - 1, 0) if self.gradient_number() else 0
        return Declared(slices, gradient_numbers=numbers, bvalues=self.frame.count(BVALUES))

    def _is_diffusion(self) -> bool:
        return self.sequence_name().upper().startswith("DWI") or bool(self.bvalue())
