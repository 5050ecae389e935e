"""Writes the report, and a folder for each profile."""

from collections.abc import Sequence
from pathlib import Path

from dicom_profiles.outputs.profiles import Kind, load_profile
from dicom_profiles.outputs.segmentation import segmentation
from dicom_profiles.outputs.segments import segments_of
from dicom_profiles.outputs.study import Series, Study, save
from dicom_profiles.outputs.t1_frames import T1Frames
from dicom_profiles.source import Source
from pipeline.findings import Finding, Status
from pipeline.result import Result


def write(result: Result, source: Source | None, profiles: Sequence[str], folder: Path) -> list[Finding]:
    if source is None:
        return []
    study = Study.of(source.t1_files[0], result.status is Status.REVIEW)
    t1 = T1Frames(source.t1_files, result.t1.grid)
    for profile in map(load_profile, profiles):
        if Kind.SEGMENTATION in profile.objects:
            dataset = segmentation(study, Series(9001, "Tracts and margins", "SEG"), t1, segments_of(result))
            save(dataset, folder / "dicom" / profile.name / "segmentation" / "0001.dcm")
    return []
