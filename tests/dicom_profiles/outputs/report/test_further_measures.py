"""The whole tracks, the whole brain and a density map, from a result to its folder, its report and the cohort table."""

import csv
from dataclasses import replace

import numpy as np

from consult_node.cohort.summary.table import write_table
from dicom_profiles.outputs import write_outputs
from dicom_profiles.outputs.report.blocks import MUTED
from dicom_profiles.outputs.report.charts import Curve, profile_plot
from pipeline.image import Image
from pipeline.result import Measure
from pipeline.result_folder.document import read_document
from tests.dicom_profiles.handmade import small_result, with_everything
from tests.dicom_profiles.outputs.sources import pdf_pages
from tests.support.plans import store


def test_they_reach_every_output(tmp_path):
    result = with_everything(small_result())
    tract = result.pathways["optic_nerve"]["optic_tract_left"]
    density = tract.mask.smoothed(2)
    result = replace(
        result,
        pathways={"optic_nerve": {tract.name: replace(tract, density=density)}},
        tracks={
            "optic_nerve": {
                "crossed_track_left": replace(tract, structure="crossed_track"),
                "crossed_track_right": None,
            }
        },
        whole_brain=(Measure("volume_ml", "Volume of grey and white matter", 1234, "mL"),),
    )
    store(result, tmp_path)
    assert (tmp_path / "tracts" / "optic_nerve" / "crossed_track_left.tck").exists()
    assert np.allclose(
        Image.load(tmp_path / "images" / "optic_tract_left_density.nii.gz").data, density.data, atol=1e-3
    )

    write_table({"study": read_document(tmp_path)}, tmp_path / "cohort.csv")
    left, right = csv.DictReader((tmp_path / "cohort.csv").read_text().splitlines())
    assert left["whole_brain.volume_ml"] == right["whole_brain.volume_ml"] == "1234"
    assert [row["whole_tracks.optic_nerve.crossed_track.fa"] for row in (left, right)] == ["0.4", ""]

    write_outputs(result, None, [], tmp_path)
    report = " ".join(pdf_pages(tmp_path / "report.pdf"))
    for words in ("Crossed track left – 0.4 –", "grey and white matter 1234 mL", "Coronal slices from front to back"):
        assert words in report


def test_a_published_mean_of_a_segment_is_not_joined_to_the_next():
    plot = profile_plot("FA", [Curve("Published", (0.47, 0.47, 0.25, 0.25), MUTED, dashed=True, levels=True)])
    dashed = [shape for shape in plot.contents if getattr(shape, "strokeDashArray", None)]
    assert len(dashed) == 3 and all(line.y1 == line.y2 for line in dashed)  # two segments, and the legend's sample
