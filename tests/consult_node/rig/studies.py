"""The smallest studies that intake accepts. Their pixels mean nothing."""

from copy import deepcopy
from io import BytesIO

from pydicom import Dataset
from pydicom.dataset import FileMetaDataset
from pydicom.uid import (
    ExplicitVRLittleEndian,
    KeyObjectSelectionDocumentStorage,
    MRImageStorage,
    SegmentationStorage,
    generate_uid,
)

H = 0.70711
DIRECTIONS = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (H, H, 0), (H, 0, H), (0, H, H), (H, -H, 0), (H, 0, -H)]


class TinyStudy:
    """`script` becomes the Study Description, which tells the stand-in job how to behave."""

    def __init__(self, script="ok", name="Doe^Jane", patient_id="P1", slices=4, size=8):
        self.uid = generate_uid()
        self._shared = _image(size)
        self._shared.update(
            {"StudyInstanceUID": self.uid, "StudyDescription": script, "PatientName": name, "PatientID": patient_id}
        )
        self.t1 = self.series(1, "MPRAGE", slices, ScanningSequence=["GR", "IR"], MRAcquisitionType="3D", EchoTime=3)
        weightings = [{"DiffusionBValue": 0.0}] + [
            {"DiffusionBValue": 1000.0, "DiffusionGradientOrientation": list(map(float, way))} for way in DIRECTIONS
        ]
        self.diffusion = self.series(2, "DTI", slices, weightings, ScanningSequence=["SE", "EP"], EchoTime=80)
        self.last_volume = self.diffusion[-slices:]

    @property
    def instances(self):
        return self.t1 + self.diffusion

    def flair(self):
        return self.series(3, "FLAIR", 2, ScanningSequence="SE", EchoTime=120)

    def reverse(self):
        """Return a reverse series of two b0 volumes. Without its last image it is visibly incomplete."""
        volumes = [{"DiffusionBValue": 0.0}] * 2
        return self.series(4, "DTI PA", len(self.t1), volumes, ScanningSequence=["SE", "EP"], EchoTime=80)

    def segmentation(self, label):
        segment = Dataset()
        segment.SegmentLabel = label
        return self.series(7, "Drawn", 1, SOPClassUID=SegmentationStorage, Modality="SEG", SegmentSequence=[segment])

    def series(self, number, description, slices, volumes=({},), **attributes):
        attributes |= {"SeriesInstanceUID": generate_uid(), "SeriesNumber": number, "SeriesDescription": description}
        images = []
        for volume in volumes:
            for index in range(slices):
                image = deepcopy(self._shared)
                image.update(attributes | volume | {"ImagePositionPatient": [0, 0, 2 * index]})
                image.update({"SOPInstanceUID": generate_uid(), "InstanceNumber": len(images) + 1})
                images.append(image)
        return images


def changed(datasets, **attributes):
    """Return copies with these attributes, which keep their UIDs."""
    copies = deepcopy(datasets)
    for copy in copies:
        copy.update(attributes)
    return copies


def under(datasets, name="Roe^Richard", patient_id="P2"):
    return changed(datasets, PatientName=name, PatientID=patient_id)


def rejection_note(datasets, title="113038"):
    """A Key Object Selection that names `datasets`, as an archive writes it."""

    def item(**attributes):
        made = Dataset()
        made.update(attributes)
        return made

    def sop(one):
        return item(ReferencedSOPClassUID=one.SOPClassUID, ReferencedSOPInstanceUID=one.SOPInstanceUID)

    series = [
        item(
            SeriesInstanceUID=uid, ReferencedSOPSequence=[sop(one) for one in datasets if one.SeriesInstanceUID == uid]
        )
        for uid in dict.fromkeys(one.SeriesInstanceUID for one in datasets)
    ]
    first = datasets[0]
    note = item(
        **{keyword: first[keyword].value for keyword in ("PatientName", "PatientID", "StudyInstanceUID")},
        SOPClassUID=KeyObjectSelectionDocumentStorage,
        SOPInstanceUID=generate_uid(),
        SeriesInstanceUID=generate_uid(),
        Modality="KO",
        ConceptNameCodeSequence=[item(CodeValue=title, CodingSchemeDesignator="DCM", CodeMeaning="A title")],
        CurrentRequestedProcedureEvidenceSequence=[
            item(StudyInstanceUID=first.StudyInstanceUID, ReferencedSeriesSequence=series)
        ],
        ContentSequence=[item(ValueType="IMAGE", ReferencedSOPSequence=[sop(one)]) for one in datasets],
    )
    note.file_meta = FileMetaDataset()
    note.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    return note


def _image(size):
    image = Dataset()
    image.file_meta = FileMetaDataset()
    image.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    image.update(
        {
            "SpecificCharacterSet": "ISO_IR 192",
            "SOPClassUID": MRImageStorage,
            "Modality": "MR",
            "StudyDate": "20260101",
            "FrameOfReferenceUID": generate_uid(),
            "ImageType": ["ORIGINAL", "PRIMARY", "M"],
            "MRAcquisitionType": "2D",
            "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
            "PixelSpacing": [2, 2],
            "SliceThickness": 2,
            "Rows": size,
            "Columns": size,
            "SamplesPerPixel": 1,
            "PhotometricInterpretation": "MONOCHROME2",
            "BitsAllocated": 16,
            "BitsStored": 16,
            "HighBit": 15,
            "PixelRepresentation": 0,
            "PixelData": b"\1\0" * size * size,
        }
    )
    return image


def encoded(dataset):
    buffer = BytesIO()
    dataset.save_as(buffer, enforce_file_format=True)
    return buffer.getvalue()


def write(datasets, folder):
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{index:05}.dcm" for index in range(len(datasets))]
    for path, dataset in zip(paths, datasets, strict=True):
        path.write_bytes(encoded(dataset))
    return paths
