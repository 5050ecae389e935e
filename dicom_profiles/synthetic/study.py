"""Writes a `Scans` value as one DICOM study."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from nibabel import orientations
from pydicom import Dataset
from pydicom.uid import generate_uid

from dicom_profiles.intake.parsing.header import Patient
from dicom_profiles.synthetic import classic, enhanced, vendors
from dicom_profiles.synthetic.series import Acquisition, Volume, series_dataset
from pipeline.core.scans import DiffusionScan, FieldMap, Scans
from pipeline.image import RAS_LPS, Image

FORMS = tuple(vendors.FORMS)
_PLANES = {"axial": "LPS", "sagittal": "PIR", "coronal": "LIP"}
_SIMULATED = Patient("SIMULATED", "Simulated^Head", "19800101", "O")
_FIELD_MAP_ECHO_MS = 4.92


def write_study(
    scans: Scans,
    folder: Path,
    *,
    patient: Patient = _SIMULATED,
    character_set: str = "ISO_IR 192",
    form: str = "siemens-mosaic",
    enhanced_t1: bool = False,
    t1_order: str | None = None,
    diffusion_order: str | None = None,
    study_uid: str | None = None,
) -> list[Path]:
    """Write the subfolders t1, diffusion, companion-1… and field-map, and return the files in that order.

    `form` is one of `FORMS`. An order is "axial", "sagittal" or "coronal", or the RAS letters towards which rows,
    columns and slices run, such as "RPS"; without one, voxels are stored as they are given. Whole numbers up to 32,767
    are stored exactly, and other values to 15 bits. What a vendor does not record, such as Philips' polarity, is lost.
    """
    if form not in FORMS:
        raise ValueError(f"The form {form!r} is not one of {', '.join(FORMS)}.")
    vendor = vendors.FORMS[form]
    acquisitions = {"t1": _t1(_in_order(scans.t1, t1_order)), "diffusion": _diffusion(scans.diffusion, diffusion_order)}
    for number, scan in enumerate(scans.companions, 1):
        acquisitions[f"companion-{number}"] = _diffusion(scan, diffusion_order)
    if scans.field_map:
        acquisitions["field-map"] = _field_map(scans.field_map)

    study = _study_dataset(patient, character_set, study_uid or generate_uid())
    paths = []
    for number, (name, acquisition) in enumerate(acquisitions.items(), 1):
        (folder / name).mkdir(parents=True, exist_ok=True)
        writer = enhanced if vendor.enhanced or (enhanced_t1 and name == "t1") else classic
        paths += writer.write(
            series_dataset(study, acquisition, number, vendor.manufacturer), acquisition, vendor, folder / name
        )
    return paths


def _study_dataset(patient: Patient, character_set: str, study_uid: str) -> Dataset:
    study = Dataset()
    study.SpecificCharacterSet = character_set.split("\\")
    study.PatientID, study.PatientName, study.PatientBirthDate, study.PatientSex = patient
    study.StudyInstanceUID, study.FrameOfReferenceUID = study_uid, generate_uid(entropy_srcs=[study_uid])
    study.StudyDate, study.StudyTime, study.StudyID = "20250101", "090000", "1"
    study.StudyDescription = "Simulated head"
    study.AccessionNumber = study.ReferringPhysicianName = study.PositionReferenceIndicator = ""
    return study


def _in_order(image: Image, order: str | None) -> Image:
    if order is None:
        return image
    target = np.diag([0.0, 0.0, 0.0, 1.0])
    for axis, (world_axis, sign) in enumerate(orientations.axcodes2ornt(_PLANES.get(order, order))):
        target[int(world_axis), axis] = sign
    return image.ordered_like(target)


def _t1(image: Image) -> Acquisition:
    return Acquisition("t1", image.grid, [Volume(image.data, echo_ms=2.9)])


def _diffusion(scan: DiffusionScan, order: str | None) -> Acquisition:
    image = _in_order(scan.image, order)
    data = image.data.reshape(*image.grid.shape, -1)
    echo_ms = round(1000 * (scan.echo_time_s or 0.08), 6)
    volumes = [
        Volume(data[..., index], echo_ms, bvalue=float(bvalue), gradient=RAS_LPS[:3, :3] @ bvec)
        for index, (bvalue, bvec) in enumerate(zip(scan.bvals, scan.bvecs, strict=True))
    ]
    acquisition = Acquisition("diffusion", image.grid, volumes, readout_s=scan.readout_s)
    if scan.phase_axis is None:
        return acquisition
    along = np.linalg.solve(image.affine[:3, :3], scan.image.affine[:3, scan.phase_axis])
    axis = int(np.abs(along).argmax())
    if axis == 2:
        raise ValueError("Phase encoding must lie within the slices. Choose another diffusion_order.")
    sign = None if scan.phase_sign is None else scan.phase_sign * int(np.sign(along[axis]))
    return replace(acquisition, phase_axis=axis, phase_sign=sign)


def _field_map(field: FieldMap) -> Acquisition:
    """A magnitude and a phase difference, or hertz if the map does not wrap."""
    magnitude = Volume(field.magnitude.data, _FIELD_MAP_ECHO_MS)
    if field.wrap_hz is None:
        return Acquisition("field map", field.hz.grid, [magnitude, Volume(field.hz.data, _FIELD_MAP_ECHO_MS, "hz")])
    later_ms = round(_FIELD_MAP_ECHO_MS + 1000 / field.wrap_hz, 8)
    turns = field.hz.data / field.wrap_hz
    phase = Volume(2 * np.pi * (turns - np.round(turns)), later_ms, "phase")
    return Acquisition("field map", field.hz.grid, [magnitude, replace(magnitude, echo_ms=later_ms), phase])
