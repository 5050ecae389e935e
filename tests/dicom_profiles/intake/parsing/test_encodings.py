"""However a study is encoded, named and packed, it gives the same voxels and gradients."""

import shutil
import subprocess
import zipfile

import pydicom
import pytest
from pydicom import uid

from dicom_profiles.intake import Header, load_study, read_header, summarise_headers
from dicom_profiles.intake.parsing import limits
from dicom_profiles.synthetic import Patient, write_study
from pipeline.findings import Refusal, UsageError
from tests.support.needs import tool
from tests.support.tiny_study import assert_same_scans, edit, noise, oblique, tiny_diffusion, tiny_scans

RECODERS = {
    "implicit": ["dcmconv", "+ti"],
    "implicit-undefined-lengths": ["dcmconv", "+ti", "-e"],
    "big-endian": ["dcmconv", "+tb"],
    "deflate": ["dcmconv", "+td"],
    "no-preamble": ["dcmconv", "+ti", "-F"],
    "jpeg-lossless": ["dcmcjpeg", "+e1"],
    "jpeg-ls": ["dcmcjpls"],
    "rle": ["dcmcrle"],
}


def recode(folder, program, *options):
    for path in folder.rglob("*.dcm"):
        subprocess.run([tool(program, "dcmtk"), *options, path, path], check=True, capture_output=True)


def assert_clean(*inputs, workdir, expected=None):
    scans = load_study(inputs, workdir).scans
    assert_same_scans(scans, expected or tiny_scans())
    assert {finding.code for finding in scans.findings} <= {"gradient_polarity"}


@pytest.mark.parametrize("syntax", RECODERS)
@pytest.mark.parametrize("form", ["siemens-mosaic", "philips-enhanced"])
def test_transfer_syntaxes(study_in, form, syntax, tmp_path):
    recode(study_in(form, tmp_path / "study"), *RECODERS[syntax])
    assert_clean(tmp_path, workdir=tmp_path)


@pytest.mark.parametrize("form", ["siemens-enhanced", "philips", "ge", "canon", "uih-grid"])
def test_private_attributes_are_read_without_their_types(study_in, form, tmp_path):
    def implicit(dataset):
        dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian

    edit(study_in(form, tmp_path / "study").rglob("*.dcm"), implicit)
    assert_clean(tmp_path, workdir=tmp_path)


def test_private_attributes_passed_on_as_unknown(study_in, tmp_path):
    study = study_in("siemens-enhanced", tmp_path / "study")
    recode(study, "dcmconv", "+ti")
    recode(study, "dcmconv", "+te")
    assert load_study([study], tmp_path).scans.diffusion.phase_sign == -1
    assert_clean(study, workdir=tmp_path)


def test_jpeg_2000(tmp_path):
    # The encoder needs larger slices than the tiny study's.
    diffusion = tiny_diffusion(image=noise(1, (32, 32, 2, 8), oblique((2, 2, 2))))
    scans = tiny_scans(t1=noise(0, (32, 32, 3), oblique((1, 1, 1))), diffusion=diffusion)
    edit(write_study(scans, tmp_path), lambda dataset: dataset.compress(uid.JPEG2000Lossless))
    assert_clean(tmp_path, workdir=tmp_path, expected=scans)


def test_lossy_compression_is_read_and_marked_for_review(study, tmp_path):
    recode(study / "diffusion", "dcmcjpls", "+en")
    scans = load_study([study], tmp_path).scans
    assert [(finding.code, finding.severity) for finding in scans.findings] == [("lossy_compression", "review")]
    assert 0 < abs(scans.diffusion.image.data - tiny_scans().diffusion.image.data).max() <= 2


def test_names_duplicates_and_stray_files(study, tmp_path):
    for number, path in enumerate(sorted(study.rglob("*.dcm"), reverse=True)):
        shutil.copy(path, study / f"IM{number}")
        path.rename(study / f"{number * 7 % 15} copy.jpg")
    edit([study / "IM0", study / "IM14"], new_uid)
    subprocess.run([tool("dcmmkdir", "dcmtk"), "+I", "IM1"], cwd=study, check=True, capture_output=True)
    (study / "cut-short").write_bytes((study / "IM1").read_bytes()[:-40])
    (study / "empty.dcm").touch()
    (study / "notes.txt").write_text("DICM" * 100)
    (study / "viewer.zip").write_bytes(b"PK\x03\x04 and no more")
    (study / "loop").symlink_to(study)
    (study / "broken").symlink_to(study / "nowhere")
    assert (study / "DICOMDIR").exists()
    assert_clean(study, study / "IM3", workdir=tmp_path)


def new_uid(dataset):
    dataset.SOPInstanceUID = uid.generate_uid()


def test_scrambled_instance_numbers(study_in, tmp_path):
    def scramble(dataset):
        dataset.InstanceNumber = dataset.InstanceNumber * 17 % 41

    edit(study_in("philips", tmp_path / "study").rglob("*.dcm"), scramble)
    assert_clean(tmp_path, workdir=tmp_path)


def test_a_zip_of_zips_with_names_that_are_no_paths(study, tmp_path):
    with zipfile.ZipFile(tmp_path / "study.bin", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(shutil.make_archive(tmp_path / "t1", "zip", study / "t1"), "t1.zip")
        for path in (study / "diffusion").iterdir():
            archive.writestr(f"../../{path.name}", path.read_bytes())
    assert_clean(tmp_path / "study.bin", workdir=tmp_path / "a" / "work")
    assert not list(tmp_path.glob("*.dcm")) + list(tmp_path.glob("a/*.dcm"))


@pytest.mark.parametrize(
    ("character_set", "name"),
    [
        ("ISO_IR 100", "Müller^Jürgen"),
        ("ISO_IR 144", "Иванов^Пётр"),
        ("GB18030", "Wang^XiaoDong=王^小东"),
        ("\\ISO 2022 IR 87", "Yamada^Tarou=山田^太郎=やまだ^たろう"),
        ("\\ISO 2022 IR 149", "Hong^Gildong=洪^吉洞=홍^길동"),
    ],
)
def test_one_patient_in_two_character_sets(character_set, name, tmp_path):
    write_study(tiny_scans(), tmp_path / "a", patient=Patient("7", name), study_uid="1.2.3")
    paths = write_study(
        tiny_scans(), tmp_path / "b", patient=Patient("7", name), study_uid="1.2.3", character_set=character_set
    )
    assert read_header(paths[0]).patient.name == name
    assert_clean(tmp_path / "a" / "t1", tmp_path / "b" / "diffusion", workdir=tmp_path)


def test_a_character_set_that_is_none(study):
    path = next(study.rglob("*.dcm"))
    path.write_bytes(path.read_bytes().replace(b"ISO_IR 192", b"ISO_I\0 192").replace(b"^Head", b"^H\xe9ad"))
    assert read_header(path).patient.name == "Simulated^Héad"


def test_bits_above_those_stored_are_ignored(study, tmp_path):
    def overlay(dataset):
        dataset.PixelData = (dataset.pixel_array | 0x8000).tobytes()
        dataset.BitsStored, dataset.HighBit = 12, 11

    edit(study.rglob("*.dcm"), overlay)
    assert_clean(study, workdir=tmp_path)


def test_a_header_that_the_first_release_stored_opens_whole():
    stored = (
        '[1,"1.1","1.2","1.3","1.2.840.10008.5.1.4.1.1.4",["SIMULATED","Simulated^Head","19800101","O"],"","20250101",'
        '"Simulated head","1.4","MR",2,"DTI",40,"090200 1",false,false,"",[],["Philips","1",["ORIGINAL","PRIMARY"],'
        '["SE","EP"],"DwiSE","2D",8000.0,null,90.0,2.5,false,1,null,0.04,null,"",[5,0,0,8,0],false],[[[12.0,-18.7,2.8],'
        '[10,8,[1,0,0,0,1,0],[2.25,2.0]],["magnitude",85.0,1000.0,[0.0,0.6,0.8]],[0,0,0,8,0,0,1,40],8]]]'
    )
    header = Header.from_json(stored)
    assert (header.protocol.readout_s, header.protocol.missing, header.protocol.declared.slices) == (0.04, (), 5)
    assert (header.frames[0].weighting.gradient, header.frames[0].gradient_number) == ((0.0, 0.6, 0.8), 8)
    assert summarise_headers([header]).awaited == ("a 3D T1", "the rest of series 2")


def test_a_header_survives_the_ledger(study):
    for path in study.rglob("*.dcm"):
        header = read_header(path)
        assert repr(Header.from_json(header.to_json())) == repr(header)
        assert header.instance_uid == pydicom.dcmread(path).SOPInstanceUID
    with pytest.raises(ValueError, match="format 2"):
        Header.from_json("[2]")


@pytest.mark.parametrize(
    ("limit", "value", "named"),
    [
        ("MAX_INSTANCES", 10, "10 files"),
        ("MAX_UNZIPPED_BYTES", 5000, "unpack to more"),
        ("MAX_INSTANCE_BYTES", 500, "is larger than"),
        ("MAX_ZIP_DEPTH", 0, "nested"),
    ],
)
def test_an_archive_past_a_limit_is_refused_before_it_is_unpacked(limit, value, named, study, tmp_path, monkeypatch):
    shutil.make_archive(tmp_path / "study", "zip", study)
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(Refusal, match=named) as refusal:
        load_study([tmp_path / "study.zip"], tmp_path / "work")
    assert refusal.value.findings[0].code == "too_large"
    assert not list(tmp_path.glob("work/*/*"))


def test_inputs_that_cannot_be_opened(tmp_path):
    with pytest.raises(UsageError, match="does not exist"):
        load_study([tmp_path / "absent"], tmp_path)
    (tmp_path / "study.tar.gz").touch()
    with pytest.raises(UsageError, match="Unpack it"):
        load_study([tmp_path / "study.tar.gz"], tmp_path)
    (tmp_path / "study.zip").write_bytes(b"PK\x03\x04 and no more")
    with pytest.raises(Refusal, match="cut short"):
        load_study([tmp_path / "study.zip"], tmp_path)
