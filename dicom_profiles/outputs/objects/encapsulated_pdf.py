"""The report as an Encapsulated PDF object."""

from pydicom import Dataset
from pydicom.uid import EncapsulatedPDFStorage

from dicom_profiles.outputs.headers.study import OutputSeries, OutputStudy


def encapsulated_pdf(study: OutputStudy, series: OutputSeries, pdf: bytes) -> Dataset:
    """Return the PDF as an Encapsulated PDF object in `series`."""
    dataset = study.instance(EncapsulatedPDFStorage, series)
    dataset.ConversionType = "WSD"
    dataset.AcquisitionDateTime = None
    dataset.BurnedInAnnotation = "YES"
    dataset.DocumentTitle = dataset.SeriesDescription
    dataset.ConceptNameCodeSequence = []
    dataset.MIMETypeOfEncapsulatedDocument = "application/pdf"
    dataset.EncapsulatedDocument = pdf + b"\0" * (len(pdf) % 2)
    dataset.EncapsulatedDocumentLength = len(pdf)
    return dataset
