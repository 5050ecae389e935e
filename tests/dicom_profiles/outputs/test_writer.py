"""What is written first, how much is written, and that nothing depends on the threads."""

import subprocess

import numpy as np
import pytest
from pydicom import dcmread

from dicom_profiles.outputs import builder, write_outputs
from dicom_profiles.outputs.report.blocks import page_bitmaps
from pipeline.runtime.threads import use_threads
from tests.dicom_profiles.handmade import small_result
from tests.dicom_profiles.outputs.sources import files_in, own_profile, scanned, write_t1
from tests.support.needs import tool


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return write_t1(scanned(), tmp_path_factory.mktemp("source") / "t1")


def test_the_seg_and_the_summary_come_first_and_are_final(source, tmp_path):
    out, calls = tmp_path / "out", []

    def on_first(paths):
        assert sorted(paths) == sorted(path for path in out.rglob("*") if path.is_file())
        calls.append({str(path.relative_to(out / "dicom")): path.read_bytes() for path in paths})

    (tmp_path / "theatre.toml").write_text('navigation = true\nobjects = ["segmentation"]')
    profiles = ["pacs", str(tmp_path / "theatre.toml"), own_profile(tmp_path, "segmentation")]
    assert write_outputs(small_result(scanned()), source, profiles, out, on_first=on_first) == []

    (first,) = calls
    assert set(first) == {"pacs/segmentation/0001.dcm", "pacs/report-captures/0001.dcm", "own/segmentation/0001.dcm"}
    assert all((out / "dicom" / name).read_bytes() == content for name, content in first.items())
    assert (out / "dicom/own/segmentation/0001.dcm").samefile(out / "dicom/theatre/segmentation/0001.dcm")
    pages = [dcmread(path) for path in files_in(out / "dicom/pacs/report-captures")]
    assert [page.InstanceNumber for page in pages] == list(range(1, len(pages) + 1))
    assert len({page.SeriesInstanceUID for page in pages}) == 1
    for page, bitmap in zip(pages, page_bitmaps((out / "report.pdf").read_bytes()), strict=True):
        assert np.array_equal(page.pixel_array, bitmap)


def test_nothing_comes_first_of_a_profile_that_has_already_failed(source, tmp_path, monkeypatch):
    monkeypatch.setattr(builder, "segmentation", None)
    (failure,) = write_outputs(small_result(scanned()), source, ["pacs"], tmp_path, on_first=pytest.fail)
    assert "'pacs': an internal fault (TypeError)" in failure.message
    assert not (tmp_path / "dicom/pacs").exists()


def test_few_captures_unless_a_profile_asks_for_all(written, source, tmp_path):
    assert [len(files_in(written.pacs / kind)) for kind in ("key-captures", "axial-captures")] == [6 + 3, 12]
    profile = own_profile(tmp_path, "key-captures", "axial-captures", more="all_captures = true")
    assert write_outputs(small_result(scanned()), source, [profile], tmp_path) == []
    keys, axial = (list(map(dcmread, files_in(tmp_path / f"dicom/own/{kind}-captures"))) for kind in ("key", "axial"))
    assert ["PixelSpacing" in capture for capture in keys] == [True] * 14 + [False] * 3
    assert np.diff([capture.ImagePositionPatient[2] for capture in axial]) == pytest.approx(1)
    assert not axial[0].file_meta.TransferSyntaxUID.is_compressed


def test_dcmtk_decodes_the_compressed_captures_alike(written, tmp_path):
    for kind in ("key-captures", "report-captures"):
        path = files_in(written.pacs / kind)[0]
        subprocess.run([tool("dcmdjpls", "dcmtk"), path, tmp_path / "plain.dcm"], check=True)
        assert np.array_equal(dcmread(tmp_path / "plain.dcm").pixel_array, dcmread(path).pixel_array)
        assert path.stat().st_size < (tmp_path / "plain.dcm").stat().st_size / 4


def test_one_thread_draws_the_same_pixels_as_several(written, tmp_path):
    use_threads(1)
    try:
        assert write_outputs(written.result, written.source, ["pacs", "stealth"], tmp_path) == []
    finally:
        use_threads(None)
    dated = files_in(written.pacs / "report-captures")[-2:]  # one of the last pages says when it was written
    for first, second in zip(files_in(written.dicom), files_in(tmp_path / "dicom"), strict=True):
        assert first in dated or dcmread(first).get("PixelData") == dcmread(second).get("PixelData"), first
