"""A T1 as classic DICOM with any frame order and identity, and readers of our output that share no code with it."""

import subprocess

import numpy as np
import SimpleITK as sitk
from pydicom import Dataset, FileMetaDataset, dcmread
from pydicom.misc import is_dicom
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid
from scipy.spatial.transform import Rotation

from dicom_profiles.source import SeriesUse, Source
from pipeline.image import Image
from tests.dicom_profiles.handmade import centred_grid, head
from tests.support.needs import tool

FLIP = np.array([-1, -1, 1])
# The RAS directions of (column, row, slice) indices, as columns.
AXIAL = np.array([[-1, 0, 0], [0, -1, 0], [0, 0, 1]]).T
ORIENTATIONS = {
    "axial": AXIAL,
    "sagittal": np.array([[0, -1, 0], [0, 0, -1], [1, 0, 0]]).T,
    "coronal": np.array([[-1, 0, 0], [0, 0, -1], [0, 1, 0]]).T,
    "tilted": Rotation.from_euler("xyz", (17, -8, 11), degrees=True).as_matrix() @ AXIAL,
}
CONSTANT = {
    **{"SOPClassUID": MRImageStorage, "Modality": "MR", "ImageType": ["ORIGINAL", "PRIMARY", "M"], "Manufacturer": ""},
    **{"PatientName": "Phantom^Head", "PatientID": "P1", "PatientBirthDate": "19700203", "PatientSex": "O"},
    **{"StudyDate": "20240105", "StudyTime": "101500", "StudyID": "7", "AccessionNumber": "A1"},
    **{"ReferringPhysicianName": "", "SeriesNumber": 2, "PatientPosition": "HFS", "BodyPartExamined": "HEAD"},
    **{"ScanningSequence": ["GR", "IR"], "SequenceVariant": "MP", "RepetitionTime": 2300, "InversionTime": 900},
    **{"SamplesPerPixel": 1, "PhotometricInterpretation": "MONOCHROME2", "PixelRepresentation": 1},
    **{"BitsAllocated": 16, "BitsStored": 16, "HighBit": 15},
}


def scanned(orientation="axial"):
    """The handmade head as (column, row, slice). The odd frame size does not fill whole bytes of a binary SEG."""
    axes = ORIENTATIONS[orientation]
    spacing = np.array([3.0, 3.0, 3.5])
    shape = np.rint(abs(np.rint(axes)).T @ (112, 132, 90) / spacing).astype(int) | 1
    return head(centred_grid(tuple(shape.tolist()), spacing, axes))


def write_t1(t1, folder, **attributes):
    """An attribute given as None is left out."""
    uids = {keyword: generate_uid() for keyword in ("StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID")}
    spacing = t1.grid.spacing_mm
    folder.mkdir(parents=True)
    for index in range(t1.data.shape[2]):
        image = Dataset()
        image.update({key: value for key, value in {**CONSTANT, **uids, **attributes}.items() if value is not None})
        image.SOPInstanceUID, image.InstanceNumber = generate_uid(), index + 1
        image.ImageOrientationPatient = ((t1.affine[:3, :2] / spacing[:2]).T * FLIP).ravel().round(7).tolist()
        image.ImagePositionPatient = (t1.grid.to_world(np.array([0, 0, index])) * FLIP).round(5).tolist()
        image.PixelSpacing, image.SliceThickness = spacing[1::-1].round(5).tolist(), spacing[2].round(5)
        image.Columns, image.Rows = t1.data.shape[:2]
        image.PixelData = t1.data[:, :, index].T.astype("<i2").tobytes()
        image.file_meta = FileMetaDataset()
        image.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        image.save_as(folder / f"{index:03}.dcm", enforce_file_format=True)
    use = SeriesUse(uids["SeriesInstanceUID"], 2, attributes.get("SeriesDescription", "MPRAGE"), "t1", "a 3D T1")
    return Source(tuple(sorted(folder.iterdir())), (use,))


def own_profile(folder, *objects, more=""):
    path = folder / "own.toml"
    path.write_text(f"navigation = false\nobjects = {list(objects)}\n{more}")
    return str(path)


def files_in(folder):
    return [path for path in sorted(folder.rglob("*")) if path.is_file() and path.name != "DICOMDIR" and is_dicom(path)]


def one_of_each_series(folder):
    return list({path.parent: path for path in files_in(folder)}.values())


def read_series(folder):
    """By SimpleITK."""
    volume = sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder)), sitk.sitkFloat32)
    affine = np.eye(4)
    affine[:3, :3] = np.reshape(volume.GetDirection(), (3, 3)) * volume.GetSpacing() * FLIP[:, None]
    affine[:3, 3] = volume.GetOrigin() * FLIP
    return Image(sitk.GetArrayFromImage(volume).T, affine)


def segment_points(path):
    """By label, the RAS centres of a SEG's voxels, from its own frame positions."""
    seg = dcmread(path)
    shared = seg.SharedFunctionalGroupsSequence[0]
    across, down = np.reshape(shared.PlaneOrientationSequence[0].ImageOrientationPatient, (2, 3))
    steps = np.array([down, across]) * np.array(shared.PixelMeasuresSequence[0].PixelSpacing)[:, None]
    points = {item.SegmentLabel: [] for item in seg.SegmentSequence}
    for groups, pixels in zip(seg.PerFrameFunctionalGroupsSequence, seg.pixel_array, strict=True):
        number = groups.get("SegmentIdentificationSequence", shared.get("SegmentIdentificationSequence"))[0]
        label = seg.SegmentSequence[number.ReferencedSegmentNumber - 1].SegmentLabel
        points[label].append(np.argwhere(pixels) @ steps + groups.PlanePositionSequence[0].ImagePositionPatient)
    return {label: np.concatenate(parts) * FLIP for label, parts in points.items()}


def same_points(found, expected):
    from scipy.spatial import KDTree

    return len(found) == len(expected) and KDTree(found).query(expected)[0].max() < 0.01


def pdf_pages(path):
    """The words of each page, by poppler."""
    text = subprocess.run([tool("pdftotext", "poppler-utils"), "-layout", path, "-"], capture_output=True, check=True)
    return [" ".join(page.split()) for page in text.stdout.decode().split("\f")[:-1]]


def errors_of(checker, *paths):
    """What dciodvfy or dcentvfy calls an error."""
    run = subprocess.run([tool(checker, "dicom3tools"), *paths], capture_output=True, errors="replace")
    errors = [line for line in run.stderr.splitlines() if line.startswith(("Error", "Abort"))]
    assert errors or run.returncode == 0, run.stderr
    return errors
