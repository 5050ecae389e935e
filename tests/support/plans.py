"""Plans as other software would write them, and their figures by brute force."""

from dataclasses import replace

import numpy as np
from contourpy import contour_generator
from pydicom import Dataset, FileMetaDataset, dcmread
from pydicom.uid import ImplicitVRLittleEndian, RTStructureSetStorage, generate_uid
from scipy.spatial.transform import Rotation

from pipeline.image import Image
from pipeline.result_folder.document import write_document
from pipeline.result_folder.writer import build_document, write_images_and_tracts
from pipeline.side import Side

LGN = np.array([-18.0, -8.0, -4.0])


def ball(centre, radius_mm, spacing=(0.8, 0.9, 1.2), degrees=(12, -20, 31)):
    """A mask on a tilted grid of its own, with one axis mirrored."""
    shape = np.ceil(2 * (radius_mm + 3) / np.array(spacing)).astype(int)
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix() * spacing * (-1, 1, 1)
    affine[:3, 3] = centre - affine[:3, :3] @ (shape - 1) / 2
    empty = Image(np.zeros(shape, bool), affine)
    return empty.with_data(np.linalg.norm(empty.grid.points() - centre, axis=-1) <= radius_mm)


def brute_force(mask, distance_from_plan):
    """The least distance of a voxel's centre, and the millilitres inside, from 4×4×4 points in every voxel."""
    centres = mask.occupied_points()
    offsets = ((np.indices((4, 4, 4)).reshape(3, -1).T + 0.5) / 4 - 0.5) @ mask.affine[:3, :3].T
    inside = sum(np.count_nonzero(distance_from_plan(centres + offset) <= 0) for offset in offsets)
    return max(distance_from_plan(centres).min(), 0), inside / len(offsets) * mask.grid.voxel_mm3 / 1000


def from_ball(centre, radius_mm):
    return lambda points: np.linalg.norm(points - centre, axis=-1) - radius_mm


def outlines(mask):
    """Every outline of every slice in RAS, with a hole as a contour of its own."""
    return [
        mask.grid.to_world(np.column_stack([line[:-1, ::-1] - 1, np.full(len(line) - 1, index)]))
        for index in range(mask.data.shape[2])
        for line in contour_generator(z=np.pad(mask.data[..., index], 1).astype(float)).lines(0.5)
    ]


def write_structure_set(structures, like, path, kind="CLOSED_PLANAR", **changes):
    """Write RAS contours by name, for the patient and frame of reference of the DICOM file `like`."""
    source, dataset = dcmread(like, stop_before_pixels=True), Dataset()
    for keyword in ("PatientID", "PatientName", "StudyInstanceUID", "FrameOfReferenceUID"):
        setattr(dataset, keyword, changes.get(keyword, source.get(keyword)))
    dataset.SOPClassUID, dataset.Modality = RTStructureSetStorage, "RTSTRUCT"
    dataset.SOPInstanceUID, dataset.SeriesInstanceUID = generate_uid(), generate_uid()
    dataset.StructureSetROISequence, dataset.ROIContourSequence = [], []
    for number, (name, contours) in enumerate(structures.items(), 1):
        roi, drawn = Dataset(), Dataset()
        roi.ROINumber, roi.ROIName, roi.ReferencedFrameOfReferenceUID = number, name, dataset.FrameOfReferenceUID
        drawn.ReferencedROINumber, drawn.ContourSequence = number, [Dataset() for _ in contours]
        for item, contour in zip(drawn.ContourSequence, contours, strict=True):
            item.ContourGeometricType, item.NumberOfContourPoints = kind, len(contour)
            item.ContourData = (contour * (-1, -1, 1)).round(2).ravel().tolist()
        dataset.StructureSetROISequence.append(roi)
        dataset.ROIContourSequence.append(drawn)
    del dataset.FrameOfReferenceUID  # older systems give it only for each structure
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian
    dataset.save_as(path, enforce_file_format=True)
    return path


def store(result, folder, origin=None):
    """Write a result folder without its exports, and return it. A handmade result gets an LGN on its left."""
    radiations = dict(result.radiations)
    if left := radiations[Side.LEFT]:
        radiations[Side.LEFT] = replace(left, lgn=LGN)
    result = replace(result, radiations=radiations)
    write_images_and_tracts(result, folder)
    write_document(build_document(result, origin), folder)
    return folder
