"""Philips, classic and Enhanced. It scrambles instance numbers and records no phase-encoding polarity."""

from dicom_profiles.intake.parsing.attributes import Name, Private
from dicom_profiles.intake.parsing.header import HZ, Declared, Missing, MrProtocol, Plane, Vector
from dicom_profiles.intake.parsing.vendors.standard import NO_DIRECTION, Standard

BVALUE = Private(b"Philips Imaging DD 001", 0x20011003, b"FL")
DIRECTION_KIND = Private(b"Philips Imaging DD 001", 0x20011004, b"CS")
EPI_FACTOR = Private(b"Philips Imaging DD 001", 0x20011013, b"SL")
SLICES = Private(b"Philips Imaging DD 001", 0x20011018, b"SL")
TECHNIQUE = Private(b"Philips Imaging DD 001", 0x20011020, b"LO")
WATER_FAT_SHIFT = Private(b"Philips Imaging DD 001", 0x20011022, b"FL")
SCALE_SLOPE = Private(b"Philips MR Imaging DD 001", 0x2005100E, b"FL")
GRADIENT = tuple(Private(b"Philips MR Imaging DD 001", 0x200510B0 + axis, b"FL") for axis in range(3))
RESCALE = tuple(Private(b"Philips MR Imaging DD 005", tag, b"DS") for tag in (0x2005140A, 0x20051409))
BVALUE_NUMBER = Private(b"Philips MR Imaging DD 005", 0x20051412, b"IS")
GRADIENT_NUMBER = Private(b"Philips MR Imaging DD 005", 0x20051413, b"IS")
BVALUES = Private(b"Philips MR Imaging DD 005", 0x20051414, b"SL")
GRADIENT_NUMBERS = Private(b"Philips MR Imaging DD 005", 0x20051415, b"SL")
ACQUISITION_ORDER = Private(b"Philips MR Imaging DD 006", 0x20051596, b"IS")

WATER_FAT_PPM = 3.4
# Classic images do not say "EP". No turbo spin echo has both so long a train and so high a bandwidth, in hertz a pixel.
_MIN_EPI_ECHOES, _MIN_EPI_BANDWIDTH = 15, 900


class Philips(Standard):
    """Reads a frame from a Philips scanner."""

    vendor = "Philips"
    records = (Missing.READOUT,)

    def bvalue(self) -> float | None:
        """Return the standard b-value, or else the private one."""
        standard = super().bvalue()
        return self.frame.number(BVALUE) if standard is None else standard

    def gradient(self, plane: Plane) -> Vector:
        """Return the standard gradient, or else the private one. An isotropic image has a zero gradient."""
        if self.frame.text(DIRECTION_KIND) == "I":
            return NO_DIRECTION
        return super().gradient(plane) or tuple(value for axis in GRADIENT for value in self.frame.numbers(axis))

    def gradient_number(self) -> int:
        """Return the frame's row in the scanner's gradient table, or 0."""
        return self.frame.count(GRADIENT_NUMBER)

    def order(self) -> tuple[float, ...]:
        """Return a key that sorts the frames at one position, by acquisition or else by the gradient table."""
        names: tuple[Name, ...] = ("TemporalPositionIdentifier", ACQUISITION_ORDER, BVALUE_NUMBER, GRADIENT_NUMBER)
        # Acquisition Number is left out: it can differ between the slices of one volume.
        return tuple(map(self.frame.count, (*names, "TemporalPositionIndex", "InstanceNumber")))

    def recorded_rescale(self) -> tuple[float | None, float | None]:
        """Return the recorded slope and intercept, with Philips' private copies in place of absent ones."""
        slope, intercept = super().recorded_rescale()
        if slope and intercept is not None:
            return slope, intercept
        original_slope, original_intercept = map(self.frame.number, RESCALE)
        return slope or original_slope, original_intercept if intercept is None else intercept

    def comparable_rescale(self) -> tuple[float, float]:
        """Return the slope and intercept that give Philips' floating-point values, if the scale slope is recorded."""
        # Displayed values are scaled series by series. The scale slope undoes that (Chenevert et al. 2014).
        (slope, intercept), scale = self.rescale(), self.frame.number(SCALE_SLOPE)
        return (1 / scale, intercept / (slope * scale)) if scale else (slope, intercept)

    def missing(self, protocol: MrProtocol) -> list[Missing]:
        """Return the attributes that the frame lacks, including the scale slope."""
        return super().missing(protocol) + [Missing.SCALE_SLOPE] * (not self.frame.number(SCALE_SLOPE))

    def sequence_name(self) -> str:
        """Return the private scanning technique, or else the standard sequence name."""
        return self.frame.text(TECHNIQUE) or super().sequence_name()

    def protocol(self, plane: Plane) -> MrProtocol:
        """Return the protocol, with an estimated readout time for EPI or the echo gap of a field map."""
        standard = super().protocol(plane)._replace(order_is_recorded=bool(self.frame.count(ACQUISITION_ORDER)))
        if not self._is_echo_planar():
            return standard._replace(echo_gap_ms=self._echo_gap_ms())
        shift_pixels, lines = self.frame.number(WATER_FAT_SHIFT), self.phase_lines(plane)
        mhz = self.frame.number("ImagingFrequency") or self.frame.number("TransmitterFrequency")
        # An estimate, from how far fat is displaced: Philips records no readout time.
        readout_s = shift_pixels / (WATER_FAT_PPM * mhz) * (lines - 1) / lines if shift_pixels and mhz else None
        return standard._replace(technique=(*standard.technique, "EP"), readout_s=readout_s)

    def declared(self) -> Declared:
        """Return the declared number of slices and, for diffusion, of gradients and b-values."""
        slices = self.frame.count(SLICES)
        if not self._is_diffusion():
            return Declared(slices)
        # The last gradient number is kept for b = 0 and the trace, and a custom table leaves it unused.
        numbers = max(self.frame.count(GRADIENT_NUMBERS) - 1, 0) if self.gradient_number() else 0
        return Declared(slices, gradient_numbers=numbers, bvalues=self.frame.count(BVALUES))

    def _is_diffusion(self) -> bool:
        return self.sequence_name().upper().startswith("DWI") or bool(self.bvalue())

    def _is_echo_planar(self) -> bool:
        if factor := self.frame.count(EPI_FACTOR):
            return factor > 1
        has_long_train = self.frame.count("EchoTrainLength") >= _MIN_EPI_ECHOES
        is_fast = self.frame.count("PixelBandwidth") >= _MIN_EPI_BANDWIDTH
        is_spin_echo = "SE" in self.frame.words("ScanningSequence")
        is_named = self.frame.text("EchoPlanarPulseSequence") == "YES" or self._is_diffusion()
        return is_named or (is_spin_echo and has_long_train and is_fast)

    def _echo_gap_ms(self) -> float | None:
        """A map in hertz is scaled so that its stored values span one turn of the phase difference."""
        if self.component() != HZ:
            return None
        slope, intercept = self.rescale()
        span_hz = slope * (2 ** min(self.frame.count("BitsStored"), 32) - 1)
        return 1000 / span_hz if abs(span_hz + 2 * intercept) < 0.01 * span_hz else None
