import csv

import pytest

from consult_node.cohort.summary.table import write_table


def rows_of(summaries, folder):
    write_table(summaries, folder / "cohort.csv")
    with (folder / "cohort.csv").open(newline="", encoding="utf-8") as file:
        return [{column: cell for column, cell in row.items() if cell} for row in csv.DictReader(file)]


def test_every_measure_reaches_its_side(tmp_path):
    left = {"ml_tp_mm": 25.4, "ml_tp_range_mm": [23, 28.1], "ml_th_mm": -1.5, "bundles": {"meyer": {"volume_ml": 4}}}
    summary = {
        "format": 1,
        "status": "review",
        "findings": [{"code": "a", "severity": "review", "message": 'One, "two"\nthree.'}],
        "optic_radiation": {"left": left, "right": None},
        "optic_nerve": {"optic_tract_right": {"profiles": {"fa": [0.4, None, 0.5]}}, "optic_chiasm": {"fa": 0.25}},
        "provenance": {"method": "consult", "versions": {"numpy": "2"}},
        "seconds": {"anatomy": 1, "total": 2},
    }
    both = {
        "study": "s",
        "status": "review",
        "optic_nerve.optic_chiasm.fa": "0.25",
        "method": "consult",
        "seconds": "2",
        "finding_codes": "a",
        "findings": 'review: One, "two"\nthree.',
    }
    assert rows_of({"s": summary}, tmp_path) == [
        both
        | {"side": "left", "ml_tp_mm": "25.4", "ml_th_mm": "-1.5", "bundles.meyer.volume_ml": "4"}
        | {"ml_tp_range_mm.nearest": "23", "ml_tp_range_mm.furthest": "28.1"},
        both
        | {"side": "right"}
        | {"optic_nerve.optic_tract.profiles.fa.1": "0.4", "optic_nerve.optic_tract.profiles.fa.3": "0.5"},
    ]


@pytest.mark.parametrize(
    ("name", "cell"),
    [("=1+1", "'=1+1"), ("-2", "'-2"), ("@a", "'@a"), (" +b", "' +b"), ("a;=1", "a;'=1"), ("sub-Zoë", "sub-Zoë")],
)
def test_text_is_never_a_formula(name, cell, tmp_path):
    assert rows_of({name: {"status": "refused", "findings": []}}, tmp_path)[0]["study"] == cell
