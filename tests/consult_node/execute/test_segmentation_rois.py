"""Segmentations that the caller names, and those that lie in the study."""

import json

import numpy as np
import pytest

from consult_node.execute.segmentation_rois import find_study_rois, named_rois
from consult_node.job import run_job
from consult_node.request import JobRequest
from dicom_profiles.intake import load_study
from dicom_profiles.synthetic import write_study
from pipeline.findings import Severity, UsageError
from pipeline.image import Image
from pipeline.options import Options
from pipeline.pathways.loading import SHIPPED, load_recipes
from tests.support.segmentations import write_segmentation
from tests.support.tiny_study import edit, oblique, tiny_scans

RECIPES = load_recipes(SHIPPED).values()


@pytest.fixture
def source(tmp_path):
    write_study(tiny_scans(), tmp_path / "study")
    return load_study([tmp_path / "study"], tmp_path).source


@pytest.fixture
def draw(tmp_path, source):
    def write(name, **voxels):
        """Write a segmentation in which each label has the given number of voxels, which identifies it."""
        masks = {label: Image(np.arange(60).reshape(3, 4, 5) < n, oblique((1, 1, 1))) for label, n in voxels.items()}
        return write_segmentation(masks, source.t1_files, tmp_path / name)

    return write


def sizes(rois):
    return {name: int(mask.data.sum()) for name, mask in rois.items()}


def test_a_named_segmentation_gives_the_segments_of_that_roi(source, draw):
    several, lone = draw("several", LGN_left=30, LGN_right=31, Tumour=32), draw("lone", Tumour=33)
    rois = named_rois({"lgn": several, "exclusion": lone}, source, RECIPES)
    assert sizes(rois) == {"LGN_left": 30, "LGN_right": 31, "exclusion": 33}
    with pytest.raises(UsageError, match="no segment called chiasm"):
        named_rois({"chiasm": several}, source, RECIPES)
    with pytest.raises(UsageError, match="Give a NIfTI mask"):
        named_rois({"exclusion": lone}, None, RECIPES)


def test_the_newest_segmentation_wins_and_a_named_roi_over_any(source, draw):
    newer, older = draw("newer", Chiasm=31, LGN=32), draw("older", Chiasm=33, LGN_left=34, V1=35)
    edit([older], ContentDate="20200101")
    rois, findings = find_study_rois([newer, older], source, RECIPES, named={"visual_cortex": None})
    assert (sizes(rois), findings) == ({"chiasm": 31, "lgn": 32}, [])


def test_a_label_that_names_no_roi_is_reported(source, draw):
    rois, (finding,) = find_study_rois([draw("drawn", Chiasma=30)], source, RECIPES, named={})
    assert (rois, finding.code, finding.severity) == ({}, "unknown_region", Severity.REVIEW)


def test_a_bad_segmentation_in_the_study_is_a_refusal(tmp_path, draw):
    edit([draw("drawn", LGN=30)], FrameOfReferenceUID="1.2.3", ReferencedSeriesSequence=None)
    run_job(JobRequest(tmp_path / "out", (tmp_path / "study", tmp_path / "drawn")))
    summary = json.loads((tmp_path / "out" / "result.json").read_text())
    assert (summary["status"], summary["findings"][0]["code"]) == ("refused", "bad_region")


def test_another_patients_named_segmentation_is_an_error(tmp_path, draw):
    edit([draw("drawn", LGN=30)], PatientID="2")
    with pytest.raises(UsageError, match="another patient's"):
        run_job(
            JobRequest(tmp_path / "out", (tmp_path / "study",), options=Options(regions={"lgn": tmp_path / "drawn"}))
        )
    assert not (tmp_path / "out").exists()
