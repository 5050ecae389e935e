"""A simulated head for functional MRI, the timing of each paradigm, and a writer of BOLD as DICOM."""

from copy import deepcopy
from functools import cache

import numpy as np
from pydicom import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid

from pipeline.functional.events import Event, Timing
from pipeline.image import RAS_LPS
from pipeline.simulation import Head, Protocol, simulate
from tests.support.known import known_anatomy

HEMIFIELDS = Timing("hemifield", tuple(Event(16.0 * block, 16.0, 180.0 * (block % 2)) for block in range(8)))
WEDGE = Timing("wedge", tuple(Event(2.0 * step, 2.0, 22.5 * step % 360) for step in range(64)))


@cache
def simulated_head():
    """Return a simulation whose LGNs are displaced in different directions, and its true anatomy."""
    head = Head(left_lgn_shift_mm=(0, 3, 0), right_lgn_shift_mm=(2, -2, 1))
    simulation = simulate(head, Protocol(((1000, 6),), b0s=1, voxel_mm=4, t1_voxel_mm=2.0, slab_mm=(-20, 20)))
    return simulation, known_anatomy(simulation)


def write_bold(scan, folder, like=None, number=9, **attributes):
    """Write a scan as a file for each slice, in the study and patient of the dataset `like`, and return the paths."""
    folder.mkdir(parents=True)
    lps, spacing, data = RAS_LPS @ scan.image.affine, scan.image.grid.spacing_mm, scan.image.data
    image = Dataset()
    image.StudyInstanceUID, image.PatientID = generate_uid(), "BOLD"
    for keyword in ("StudyInstanceUID", "StudyDescription", "PatientID", "PatientName") if like else ():
        image[keyword] = deepcopy(like[keyword])
    image.SeriesInstanceUID, image.SeriesNumber, image.SeriesDescription = generate_uid(), number, "fMRI Visual 1"
    image.SOPClassUID, image.Modality, image.ImageType = MRImageStorage, "MR", ["ORIGINAL", "PRIMARY", "M"]
    image.ScanningSequence, image.MRAcquisitionType, image.EchoTime = ["EP", "GR"], "2D", 30
    image.RepetitionTime, image.NumberOfTemporalPositions = round(1000 * scan.repetition_s), data.shape[3]
    image.ImageOrientationPatient = np.round(lps[:3, :2] / spacing[:2], 8).T.ravel().tolist()
    image.PixelSpacing = np.round(spacing[1::-1], 6).tolist()
    image.update(attributes)
    paths = []
    for volume, index in np.ndindex(data.shape[3], data.shape[2]):
        time_s = volume * scan.repetition_s + (0 if scan.slice_times_s is None else scan.slice_times_s[index])
        image.AcquisitionTime = f"10{time_s // 60:02.0f}{time_s % 60:07.4f}"
        image.TemporalPositionIdentifier, image.InstanceNumber = volume + 1, len(paths) + 1
        image.ImagePositionPatient = np.round(lps @ (0, 0, index, 1), 5)[:3].tolist()
        image.file_meta = FileMetaDataset()
        image.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        image.set_pixel_data(np.ascontiguousarray(data[:, :, index, volume].T, np.uint16), "MONOCHROME2", 16)
        paths.append(folder / f"{len(paths)}.dcm")
        image.save_as(paths[-1], enforce_file_format=True)
    return paths
