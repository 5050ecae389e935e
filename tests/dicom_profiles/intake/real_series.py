"""The real series by short name, and ways to alter them as scanners, archives and anonymisers do."""

import copy
import subprocess
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pydicom
from pydicom.uid import generate_uid

from dicom_profiles.intake import load_study
from dicom_profiles.intake.convert import conversion
from dicom_profiles.intake.inspection import inspect_study
from dicom_profiles.intake.selection.roles import SeriesAssignment
from dicom_profiles.intake.series.kinds import SeriesKind
from dicom_profiles.intake.study import read_headers
from dicom_profiles.synthetic import write_study
from pipeline.findings import Refusal
from tests.support.tiny_study import tiny_scans

VENDOR_FORMS = (
    *("ge-t1", "ge-dwi", "ge-pepolar", "ge-b0map", "philips-b0map", "philips-dwi", "uih-ap", "uih-pa"),
    *("xa30-fieldmap-echo1", "xa30-fieldmap-echo2", "xa30-fieldmap-phase"),
)
FOLDERS = {
    **{name: f"vendor-forms/{name}" for name in VENDOR_FORMS},
    **{f"2mm-{name}": f"philips-2mm/{name}" for name in ("t1", "dwi", "dwi-reverse", "fieldmap")},
    **{f"xa-{name}": f"siemens-xa30/{name}" for name in ("t1-a", "t1-b", "dwi-ap", "dwi-pa")},
    **{f"xa-fieldmap-{name}": f"siemens-xa30/fieldmap-{name}" for name in ("magnitude", "phase")},
    **{f"mosaic-{name}": f"dwi-only/siemens-sagittal-mosaic/dwi-{name}" for name in ("ap", "hf")},
    **{f"canon-{name}": f"dwi-only/canon/dwi-{name}" for name in ("ap", "pa")},
    "philips-32dir": "dwi-only/philips-32dir/dwi",
}
# The MR attributes of PS3.15 table E.3.10-1, which the Retain Safe Private Option keeps.
SAFE_PRIVATE = {
    *(0x20011003, 0x20011004, 0x2005100D, 0x2005100E),
    *(0x0019100C, 0x0019100D, 0x0019100E, 0x00191027),
    *(0x0019109E, 0x00251007, 0x00431039, 0x0043106F),
}
ONE_VISIT = {
    "PatientID": "1",
    "PatientName": "Test^Head",
    "PatientBirthDate": "",
    "PatientSex": "",
    "StudyInstanceUID": "1.2.3",
    "StudyDate": "20250101",
    "FrameOfReferenceUID": "1.2.4",
}


class RealSeries:
    def __init__(self, real_study):
        self._real_study = real_study

    def folder(self, name):
        archive, _, rest = FOLDERS[name].partition("/")
        return self._real_study(archive) / rest

    def read(self, name, slices=None):
        """Return the images by instance number. `slices` keeps so many from the middle, as if no more were scanned."""
        paths = self._paths(name, slices)
        images = [pydicom.dcmread(path) for path in paths]
        for image in images if slices else ():
            if 0x20011018 in image:
                image[0x20011018].value = slices
            if "ImagesInAcquisition" in image:
                image.ImagesInAcquisition = len(images)
        if slices and images[0].Manufacturer.startswith(("GE", "CANON")):
            for number, image in enumerate(images, 1):
                image.InstanceNumber = number
                if 0x0021104F in image:
                    image[0x0021104F].value = slices
        return images

    @cache  # noqa: B019  there is one instance a session
    def _series(self, name):
        paths = read_headers([self.folder(name)], Path("unused"))
        return *SeriesAssignment(paths).series, paths

    def _paths(self, name, slices):
        series, paths = self._series(name)
        # Philips' instance numbers would show that the first slices are gone.
        first = (
            (len(series.stack.volumes[0]) - slices) // 2 if slices and name not in ("2mm-dwi", "philips-32dir") else 0
        )
        parts = [part for volume in series.stack.volumes for part in volume[first : slices and first + slices]]
        headers = sorted({part.header.instance_uid: part.header for part in parts}.values(), key=_instance_number)
        return [paths[header] for header in headers]


def _instance_number(header):
    return header.instance_number


def save(images, folder, number=None, **attributes):
    """Write images into the one visit. With a `number` they become a new series. None removes an attribute."""
    folder.mkdir(parents=True, exist_ok=True)
    series = {"SeriesInstanceUID": generate_uid(), "SeriesNumber": number} if number else {}
    for image in images:
        for keyword, value in (ONE_VISIT | series | {"SOPInstanceUID": generate_uid()} | attributes).items():
            if value is None:
                image.pop(keyword, None)
            else:
                image.add_new(keyword, pydicom.datadict.dictionary_VR(keyword), value)
        image.save_as(folder / f"{image.SOPInstanceUID}.dcm")
    return folder


def add_tiny(folder, *names):
    """Add a synthetic T1 or diffusion to the visit, where only the other series matter."""
    for name in names:
        (folder / name).mkdir(parents=True)
        for number, content in enumerate(_tiny_files(name)):
            (folder / name / str(number)).write_bytes(content)


@cache
def _tiny_files(name):
    with TemporaryDirectory() as folder:
        write_study(tiny_scans(), Path(folder))
        images = map(pydicom.dcmread, Path(folder, name).iterdir())
        saved = save(images, Path(folder, "saved"), {"t1": 101, "diffusion": 102}[name])
        return [path.read_bytes() for path in saved.iterdir()]


def stripped(images, keep=()):
    """Remove the private attributes, but for those in `keep` and their creators."""
    kept = {*keep, *(tag & 0xFFFF0000 | 0x10 for tag in keep)}

    def strip(dataset):
        for tag in list(dataset.keys()):
            if tag.is_private:
                if tag not in kept:
                    del dataset[tag]
            elif dataset.get_item(tag).VR == "SQ":
                for item in dataset[tag].value:
                    strip(item)

    for image in images:
        strip(image)
    return images


def with_pixels(image, change):
    image.PixelData = change(image.pixel_array).astype(image.pixel_array.dtype).tobytes()
    return image


def copied(image, **attributes):
    twin = copy.deepcopy(image)
    for keyword, value in attributes.items():
        setattr(twin, keyword, value)
    return twin


def loaded(folder):
    return load_study([folder], folder).scans


def refusals(folder):
    try:
        loaded(folder)
    except Refusal as refusal:
        return {finding.code: finding.message for finding in refusal.findings if finding.severity == "refused"}
    return {}


def severities(scans):
    return {finding.code: finding.severity for finding in scans.findings}


def inspected(*folders):
    return {series["number"]: series for series in inspect_study(folders)["series"]}


def contents(*folders):
    """Return every scan that intake reads from series that are no whole study, as arrays and values by name."""
    paths = read_headers(folders, Path("unused"))
    assignment = SeriesAssignment(paths)
    found = {}
    if assignment.t1 and not assignment.t1.flaw:
        found["t1"] = conversion.t1_image(assignment.t1, paths)
    for series in assignment.of_kind(SeriesKind.DIFFUSION, SeriesKind.B0):
        if not series.flaw:
            found["diffusion"] = conversion.diffusion_scans(series, paths)[0]
    if assignment.field_map:
        found["field_map"] = conversion.field_map(assignment.field_map, paths)
    return found


def dcm2niix(source, target):
    """Return the images that it makes, by name."""
    command = [Path(sys.executable).with_name("dcm2niix"), "-x", "i", "-o", target, "-f", "image", source]
    subprocess.run(command, check=True, capture_output=True)
    return sorted(target.glob("image*.nii"))


def mean_signal(scan):
    data = scan.image.data
    return data[data.mean(axis=3) > data.mean()].mean(axis=0, dtype=np.float64)
