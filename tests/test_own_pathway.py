"""A site adds a pathway from a TOML file alone, and it reaches every output."""

import json

import highdicom
import numpy as np
import pydicom
import pytest
from pypdfium2 import PdfDocument

from consult_node.job import run_job
from consult_node.request import JobRequest
from pipeline.image import Image, grid_around
from pipeline.options import Options
from tests.support.site_recipe import SITE_RECIPE


@pytest.fixture(scope="module")
def out(philips_run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    (folder / "stratum.toml").write_text(SITE_RECIPE)
    grid = grid_around(philips_run.preparation.anatomy.mni.to_patient(np.array([[30.0, -50, 20]])), 2.0, 4.0)
    tumour = Image(np.ones(grid.shape, dtype=bool), grid.affine)
    options = Options(pathways=(str(folder / "stratum.toml"),), regions={"exclusion": tumour}, cache=philips_run.cache)
    run_job(JobRequest(folder / "out", (philips_run.study,), options=options))
    return folder / "out"


def test_it_is_in_the_summary_with_its_files(out):
    summary = json.loads((out / "result.json").read_text())
    for name in ("stratum_left", "stratum_right"):
        assert summary["stratum"][name]["fa"] > 0.4
        assert len(summary["stratum"][name]["profiles"]["fa"]) == 8
        assert (out / "images" / f"{name}.nii.gz").exists()
        assert (out / "tracts" / f"{name}.tck").exists()
    assert {"pathway": "stratum", "name": "exclusion_right", "supplied": True} in summary["provenance"]["regions"]
    assert "denoising" not in summary["seconds"]
    codes = [finding["code"] for finding in summary["findings"]]
    assert {"optic_radiation_not_asked", "supplied_regions"} <= set(codes)
    assert "profile_failed" not in codes


def test_it_is_in_the_segmentation_the_sr_and_the_report(out):
    objects = {o.Modality: o for o in map(pydicom.dcmread, (out / "dicom" / "pacs").rglob("*.dcm"))}
    segmentation = highdicom.seg.Segmentation.from_dataset(objects["SEG"])
    assert [segment.SegmentLabel for segment in segmentation.SegmentSequence] == ["Stratum left", "Stratum right"]
    assert "Stratum right" in [element.value for element in objects["SR"].iterall() if element.keyword == "TextValue"]
    words = " ".join(page.get_textpage().get_text_range() for page in PdfDocument(out / "report.pdf"))
    assert "Stratum: measures" in words
    assert "(supplied)" in words
    assert any((out / "dicom" / "stealth").iterdir())
