from pathlib import Path

from pipeline.findings import note, review
from pipeline.result_folder import finding_order
from pipeline.result_folder.finding_order import CODES, UNLISTED, by_consequence


def test_findings_come_in_order_of_what_they_mean_for_the_answer():
    ordered = [
        review("side_not_tracked", ""),
        review("thin_loop", "right"),
        review("thin_loop", "left"),
        review("poor_registration", ""),
        review("of_a_later_release", ""),
        review("low_signal", ""),
        review("optic_nerve_left_not_found", ""),
        note("no_loop_streamlines", ""),
        note("series_unused", ""),
    ]
    assert by_consequence(ordered[index] for index in (8, 6, 1, 7, 5, 4, 2, 3, 0)) == ordered


def test_each_listed_code_is_one_that_the_product_gives():
    own = Path(finding_order.__file__)
    packages = (own.parents[2] / name for name in ("consult_node", "dicom_profiles", "pipeline"))
    source = "".join(path.read_text("utf-8") for package in packages for path in package.rglob("*.py") if path != own)
    assert [code for code in CODES if code != UNLISTED and f'"{code}"' not in source] == []
