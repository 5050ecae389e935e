from io import BytesIO

import highdicom as hd
import numpy as np
import pytest

from dicom_profiles.outputs import folders, write_outputs
from dicom_profiles.outputs.headers.encoding import Encoder
from dicom_profiles.outputs.headers.study import OutputSeries, OutputStudy, save
from dicom_profiles.outputs.headers.t1_frames import T1Frames
from dicom_profiles.outputs.objects.segmentation import segmentation
from dicom_profiles.outputs.segments import segments_of
from tests.dicom_profiles.handmade import small_result
from tests.dicom_profiles.outputs.sources import errors_of, own_profile, scanned, write_t1


def test_the_encoder_writes_what_pydicom_writes(tmp_path, monkeypatch):
    names = {"SpecificCharacterSet": ["", "ISO 2022 IR 87"], "PatientName": "Yamada^Tarou=山田^太郎"}
    source, compared = write_t1(scanned(), tmp_path / "t1", **names), set()

    def save_both_ways(dataset, path, encoder):
        save(dataset, path, encoder)
        dataset.save_as(by_pydicom := BytesIO(), enforce_file_format=True)
        compared.add((dataset.Modality, encoder.can_encode(dataset) and path.read_bytes() == by_pydicom.getvalue()))
        return path

    monkeypatch.setattr(folders, "save", save_both_ways)
    profile = own_profile(tmp_path, "segmentation", "structured-report", "axial-captures", "report-pdf", "plain-t1")
    assert write_outputs(small_result(scanned()), source, [profile], tmp_path) == []
    assert compared == {(modality, True) for modality in ("SEG", "SR", "OT", "DOC", "MR")}


@pytest.mark.parametrize(("chosen", "overlap"), [([0], "NO"), ([0, 1], "NO"), ([0, 1, 3], "YES")])
def test_highdicom_reads_each_segment_on_its_source_frames(chosen, overlap, tmp_path):
    t1 = scanned("sagittal")
    files = write_t1(t1, tmp_path / "t1").t1_files
    segments = [segments_of(small_result(t1))[index] for index in chosen]
    frames = T1Frames(files, t1.grid)
    built = segmentation(OutputStudy.of(files[0]), OutputSeries(1, "SEG", "SEG"), frames, segments)
    seg = hd.seg.segread(save(built, tmp_path / "seg.dcm", Encoder()))
    pixels = seg.get_pixels_by_source_instance([frame.header.SOPInstanceUID for frame in frames.frames])
    assert np.array_equal(pixels.T, [segment.mask.data for segment in segments])
    assert seg.SegmentsOverlap == overlap
    assert errors_of("dciodvfy", tmp_path / "seg.dcm") == []
