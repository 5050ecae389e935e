"""Pictures as Secondary Capture images: 8-bit interleaved RGB, which every viewer shows."""

from collections.abc import Iterable, Iterator

from PIL.Image import Image as Bitmap
from pydicom import Dataset
from pydicom.uid import SecondaryCaptureImageStorage

from dicom_profiles.outputs.headers.study import OutputSeries, OutputStudy


def captures(
    study: OutputStudy, series: OutputSeries, bitmaps: Iterable[Bitmap], names_patient: bool = False
) -> Iterator[Dataset]:
    """Yield a Secondary Capture for each bitmap. `names_patient` sets Burned In Annotation."""
    for number, bitmap in enumerate(bitmaps, 1):
        dataset = study.instance(SecondaryCaptureImageStorage, series, number)
        dataset.ImageType = ["DERIVED", "SECONDARY"]
        dataset.ConversionType = "WSD"
        dataset.BodyPartExamined = "BRAIN"
        dataset.PatientOrientation = None
        dataset.BurnedInAnnotation = "YES" if names_patient else "NO"
        dataset.SamplesPerPixel = 3
        dataset.PhotometricInterpretation = "RGB"
        dataset.PlanarConfiguration = 0
        dataset.Columns, dataset.Rows = bitmap.size
        dataset.BitsAllocated = dataset.BitsStored = 8
        dataset.HighBit = 7
        dataset.PixelRepresentation = 0
        dataset.add_new("PixelData", "OB", bitmap.convert("RGB").tobytes())
        yield dataset
