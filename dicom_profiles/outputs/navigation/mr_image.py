"""The header of a plain single-frame MR image that is derived from the T1."""

from pydicom import Dataset
from pydicom.uid import MRImageStorage

from dicom_profiles.outputs.headers.study import OutputSeries, OutputStudy, decimals
from dicom_profiles.outputs.headers.t1_frames import T1Frame

TIMING = "MRTimingAndRelatedParametersSequence"


def mr_header(study: OutputStudy, series: OutputSeries, source: T1Frame) -> Dataset:
    """Return an MR header without geometry and pixels. It keeps the timing, by which stations recognise a T1."""
    image = study.instance(MRImageStorage, series)
    image.ImageType = ["DERIVED", "SECONDARY", "MPR"]
    image.BodyPartExamined = "HEAD"
    image.PatientPosition = source.header.get("PatientPosition")
    image.FrameOfReferenceUID = study.frame_of_reference
    image.PositionReferenceIndicator = None
    # An enhanced image has no Scanning Sequence, and "research mode" claims nothing.
    image.ScanningSequence = source.header.get("ScanningSequence") or "RM"
    image.SequenceVariant = source.header.get("SequenceVariant") or "NONE"
    image.ScanOptions = image.EchoTrainLength = None
    image.MRAcquisitionType = source.header.get("MRAcquisitionType")
    image.RepetitionTime = _decimal(source.value(TIMING, "RepetitionTime"))
    image.EchoTime = _decimal(source.value("MREchoSequence", "EffectiveEchoTime") or source.header.get("EchoTime"))
    if "IR" in image.ScanningSequence:
        image.InversionTime = _decimal(source.header.get("InversionTime"))
    if source.header.get("LossyImageCompression") == "01":
        image.LossyImageCompression = "01"
    image.SamplesPerPixel = 1
    image.PhotometricInterpretation = "MONOCHROME2"
    image.BitsAllocated = 16
    image.PixelRepresentation = 0
    return image


def _decimal(value: float | None) -> str | None:
    return decimals([value])[0] if value else None
