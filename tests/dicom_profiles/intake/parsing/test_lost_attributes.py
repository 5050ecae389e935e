"""Without any one attribute, or any private one, a real series gives the same scans or a finding that says why not."""

from functools import cache
from itertools import product

import numpy as np
import pydicom
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydicom.dataelem import RawDataElement
from pydicom.filebase import DicomBytesIO
from pydicom.filewriter import write_data_element

from dicom_profiles.intake import load_study
from dicom_profiles.intake.parsing import attributes
from pipeline.findings import Refusal
from tests.dicom_profiles.intake.real_series import FOLDERS, SAFE_PRIVATE, add_tiny, save, stripped

# The series to alter, how many slices of each to keep, and the synthetic series that make a study of them.
STUDIES = {
    "ge-t1": (["ge-t1"], 3, ["diffusion"]),
    "ge-dwi": (["ge-dwi"], 2, ["t1"]),
    "ge-pepolar": (["ge-pepolar"], 5, ["t1", "diffusion"]),
    "ge-b0map": (["ge-b0map"], 4, ["t1", "diffusion"]),
    "philips-t1": (["2mm-t1"], 3, ["diffusion"]),
    "philips-dwi": (["philips-dwi"], 2, ["t1"]),
    "philips-2mm": (["2mm-dwi"], 2, ["t1"]),
    "philips-fieldmap": (["2mm-fieldmap"], 3, ["t1", "diffusion"]),
    "canon": (["canon-pa"], 3, ["t1"]),
    "uih": (["uih-ap"], None, ["t1"]),
    "mosaic": (["mosaic-ap"], None, ["t1"]),
}
SLOW_STUDIES = {
    "philips-32dir": (["philips-32dir"], 2, ["t1"]),
    "philips-b0map": (["philips-b0map"], None, ["t1", "diffusion"]),
    "xa-t1": (["xa-t1-b"], None, ["diffusion"]),
    "xa-dwi": (["xa-dwi-ap"], None, ["t1"]),
    "xa-fieldmap": (["xa-fieldmap-magnitude", "xa-fieldmap-phase"], None, ["t1", "diffusion"]),
    "xa-classic": (["xa30-fieldmap-echo1", "xa30-fieldmap-echo2", "xa30-fieldmap-phase"], None, ["t1", "diffusion"]),
}
# Without these a file is no image of any series.
REQUIRED = {
    pydicom.tag.Tag(keyword)
    for keyword in (
        *("SOPClassUID", "SOPInstanceUID", "SeriesInstanceUID", "StudyInstanceUID", "PixelData", "Manufacturer"),
        *("Rows", "Columns", "BitsAllocated", "BitsStored", "PixelRepresentation", "NumberOfFrames"),
        *("ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing", "PerFrameFunctionalGroupsSequence"),
    )
}
BINARY = ("US", "SS", "UL", "SL", "FL", "FD")
CHANGES = ("removed", "emptied", "unknown", "relabelled", "converted")
# For each code, words of which its message must have one, to name what an altered attribute did.
CAUSES = {
    "missing_attributes": ["lack the"],
    "no_gradients": ["has lost its"],
    "damaged_file": ["does not record"],
    "series_unused": ["it needs", "which is diffusion"],
    "flipped_volumes": ["flipped"],
    "signal_mismatch": ["rescale slope", "scales"],
    "incomplete_series": ["same volumes"],
    "patient_mismatch": ["differ in"],
}


@cache
def tag_of(name):
    return name.tag if isinstance(name, attributes.Private) else int(pydicom.tag.Tag(name))


def datasets_in(dataset):
    yield dataset
    for tag in list(dataset.keys()):
        if dataset.get_item(tag).VR == "SQ":
            for item in dataset[tag].value:
                yield from datasets_in(item)


def alter(dataset, tag, change):
    if change == "removed":
        del dataset[tag]
        return
    element = dataset[tag]
    if change == "emptied" or element.VR == "SQ":
        dataset[tag] = pydicom.DataElement(tag, element.VR, element.empty_value)
        return
    buffer = DicomBytesIO()
    buffer.is_little_endian, buffer.is_implicit_VR = True, True
    write_data_element(buffer, element)
    value, is_binary = buffer.getvalue()[8:], element.VR in BINARY
    vr = "UN" if change == "unknown" or len(value) > 60_000 else "LO" if is_binary else "US"
    if change == "converted" and not element.is_empty and (is_binary or element.VR in ("DS", "IS")):
        numbers = np.array(element.value, float, ndmin=1)
        text = "\\".join(map(repr, numbers.tolist()))
        vr, value = ("DS", text.encode() + b" " * (len(text) % 2)) if is_binary else ("FD", numbers.tobytes())
    # Straight into the dictionary, where pydicom does not put the usual VR back.
    dataset._dict[tag] = RawDataElement(tag, vr, len(value), value, 0, False, True)


def outcome(*folders):
    """Return the scans as a list of arrays and values, or None if refused, and the findings."""
    try:
        scans = load_study(folders, folders[0]).scans
    except Refusal as refusal:
        return None, refusal.findings
    values = [scans.t1.data, scans.t1.affine]
    for scan in (scans.diffusion, *scans.companions):
        # A gradient is compared as an axis, since one that comes from a b-matrix has no sign.
        axes = 1 + np.einsum("vi,vj->vij", scan.bvecs, scan.bvecs)
        values += [scan.image.data, scan.image.affine, scan.bvals, axes]
        values += [scan.phase_axis, scan.phase_sign, scan.readout_s, scan.echo_time_s]
    if field := scans.field_map:
        values += [field.hz.data, field.hz.affine, field.magnitude.data, field.wrap_hz]
    return [np.array(np.nan if value is None else value) for value in values], scans.findings


def assert_same_or_explained(found, expected, what):
    (values, findings), (expected_values, usual_findings) = found, expected
    if values is not None and [one.shape for one in values] == [one.shape for one in expected_values]:
        pairs = zip(values, expected_values, strict=True)
        if all(np.allclose(one, other, rtol=2e-3, atol=1e-4, equal_nan=True) for one, other in pairs):
            return
    new = [finding for finding in findings if finding not in usual_findings]
    assert any(word in finding.message for finding in new for word in CAUSES.get(finding.code, ())), (what, new)


class Study:
    def __init__(self, real, name, folder):
        names, slices, synthetic = (STUDIES | SLOW_STUDIES)[name]
        self.rest, self.altered = folder / "rest", folder / "altered"
        add_tiny(self.rest, *synthetic)
        for one in names:
            save(real.read(one, slices), folder / "real")
        self.paths = sorted((folder / "real").iterdir())
        asked = set()
        with pytest.MonkeyPatch.context() as patch:
            find = attributes.Attributes._find
            patch.setattr(attributes.Attributes, "_find", lambda self, name: asked.add(name) or find(self, name))
            self.expected = outcome(self.rest, folder / "real")
        assert self.expected[0] is not None, self.expected[1]
        ends = map(pydicom.dcmread, [*self.paths[:3], *self.paths[-3:]])
        self.tags = sorted({tag for image in ends for one in datasets_in(image) for tag in list(one.keys())} - REQUIRED)
        read = set(map(tag_of, asked))
        self.read_tags = [tag for tag in self.tags if tag in read]

    def check(self, tag, change):
        self.altered.mkdir(exist_ok=True)
        for path in self.paths:
            image = pydicom.dcmread(path)
            for dataset in list(datasets_in(image)):
                if tag in dataset:
                    alter(dataset, tag, change)
            image.save_as(self.altered / path.name)
        assert_same_or_explained(outcome(self.rest, self.altered), self.expected, f"{tag} {change}")


@pytest.fixture(scope="module")
def study_of(real, tmp_path_factory):
    return cache(lambda name: Study(real, name, tmp_path_factory.mktemp(name)))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", STUDIES)
@settings(max_examples=4)
@given(pick=st.integers(0, 10**6), is_read=st.sampled_from([True, True, True, False]), change=st.sampled_from(CHANGES))
def test_any_one_attribute(study_of, name, pick, is_read, change):
    study = study_of(name)
    tags = study.read_tags if is_read else study.tags
    study.check(tags[pick % len(tags)], change)


@pytest.mark.validate
@pytest.mark.parametrize("name", STUDIES | SLOW_STUDIES)
def test_every_attribute_that_is_read(study_of, name, monkeypatch):
    """Rewriting the files for each would take half an hour, so the attribute is altered as it is looked up."""
    study, find = study_of(name), attributes.Attributes._find
    real_uids = {pydicom.dcmread(path).SOPInstanceUID for path in study.paths}
    changes = {
        "removed": lambda vr, start, end, items: None,
        "emptied": lambda vr, start, end, items: (vr, start, start, None),
        "relabelled": lambda vr, start, end, items: (b"LO" if vr.decode() in BINARY else b"US", start, end, items),
    }

    def altered(self, asked):
        element = find(self, asked)
        if (
            element
            and tag_of(asked) == int(tag)
            and attributes.Attributes(self.file).text("SOPInstanceUID") in real_uids
        ):
            return changes[change](*element)
        return element

    monkeypatch.setattr(attributes.Attributes, "_find", altered)
    for tag, change in product(study.read_tags, changes):
        assert_same_or_explained(outcome(study.rest, study.paths[0].parent), study.expected, f"{tag} {change}")


# These keep their gradients, or the order of their slices, only in private attributes that are not safe.
REFUSED_WHEN_STRIPPED = ("ge-dwi", "uih-ap", "uih-pa", "mosaic-ap", "mosaic-hf", "philips-32dir")


@pytest.mark.parametrize("keep", [SAFE_PRIVATE, ()], ids=["safe", "none"])
@pytest.mark.parametrize(
    "name",
    [
        name if name in ("ge-dwi", "uih-ap", "mosaic-ap") else pytest.param(name, marks=pytest.mark.validate)
        for name in FOLDERS
        if "-fieldmap-" not in name
    ],
)
def test_every_series_through_an_anonymiser(real, name, keep, tmp_path):
    is_t1, is_extra = "t1" in name, any(word in name for word in ("map", "pepolar", "reverse"))
    add_tiny(tmp_path / "rest", *["t1"] * (not is_t1), *["diffusion"] * (is_t1 or is_extra))
    images = real.read(name)
    expected = outcome(tmp_path / "rest", save(images, tmp_path / "whole"))
    found = outcome(tmp_path / "rest", save(stripped(images, keep), tmp_path / "stripped"))
    assert (found[0] is None) == (name in REFUSED_WHEN_STRIPPED)
    assert_same_or_explained(found, expected, name)
