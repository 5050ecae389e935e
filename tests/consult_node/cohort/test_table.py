import csv

import pytest

from consult_node.cohort.summary.outcome import NOT_RUN, NoResult, Unfinished
from consult_node.cohort.summary.table import write_table
from pipeline.findings import review
from pipeline.result_folder.document import ResultDocument
from tests.consult_node.rig import stand_in


def rows_of(outcomes, folder):
    write_table(outcomes, folder / "cohort.csv")
    with (folder / "cohort.csv").open(newline="", encoding="utf-8") as file:
        return [{column: cell for column, cell in row.items() if cell} for row in csv.DictReader(file)]


def test_every_measure_reaches_its_side(tmp_path):
    base, tract = stand_in.document(method="consult").as_json(), {"volume_ml": 4.5, "streamlines": 7}
    left = base["optic_radiation"]["left"] | {"ml_th_mm": -1.5, "lgn_mm3": 145, "bundles": {"meyer": tract}}
    profiles = {"profiles": {"fa": [0.4, None, 0.5]}, "profile_spreads": {"fa": [0.1, None, 0.1]}}
    document = ResultDocument.from_findings(
        [review("a", 'One, "two"\nthree.')],
        optic_radiation={"left": left, "right": None},
        optic_nerve={"optic_tract_right": tract | profiles, "optic_chiasm": tract | {"fa": 0.25}},
        provenance=base["provenance"],
        seconds={"anatomy": 1, "total": 2.5},
    )
    both = {
        "study": "s",
        "status": "review",
        "optic_nerve.optic_chiasm.volume_ml": "4.5",
        "optic_nerve.optic_chiasm.streamlines": "7",
        "optic_nerve.optic_chiasm.fa": "0.25",
        "method": "consult",
        "seconds": "2.5",
        "finding_codes": "a",
        "findings": 'review: One, "two"\nthree.',
    }
    on_left = {"side": "left", "ml_tp_mm": "25.4", "ml_th_mm": "-1.5", "lgn_mm3": "145", "tip_ras_mm.x": "-34.0"}
    on_left |= {"ml_tp_range_mm.nearest": "22.4", "ml_tp_range_mm.furthest": "27.4", "bundles.meyer.volume_ml": "4.5"}
    on_right = {"volume_ml": "4.5", "streamlines": "7", "profiles.fa.1": "0.4", "profiles.fa.3": "0.5"}
    left_row, right_row = rows_of({"s": document}, tmp_path)
    assert left_row.items() >= (both | on_left).items()
    assert not any("optic_tract" in column for column in left_row)
    assert right_row == both | {"side": "right"} | {f"optic_nerve.optic_tract.{k}": v for k, v in on_right.items()}


def test_a_study_without_a_result_says_why(tmp_path):
    rows = rows_of({"a": NoResult(Unfinished.FAILED, "unreadable", "A file is cut short."), "b": NOT_RUN}, tmp_path)
    assert [list(row.values()) for row in rows[::2]] == [
        ["a", "left", "failed", "unreadable", "failed: A file is cut short."],
        ["b", "left", "pending", "not_run", "pending: Repeat the command to go on."],
    ]


@pytest.mark.parametrize(
    ("name", "cell"),
    [("=1+1", "'=1+1"), ("-2", "'-2"), ("@a", "'@a"), (" +b", "' +b"), ("a;=1", "a;'=1"), ("sub-Zoë", "sub-Zoë")],
)
def test_text_is_never_a_formula(name, cell, tmp_path):
    assert rows_of({name: NOT_RUN}, tmp_path)[0]["study"] == cell
