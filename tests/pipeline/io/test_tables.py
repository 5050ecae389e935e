"""A table gives the same values however it was saved, or a message with the cause and the line."""

import math

import pytest

from pipeline.findings import UsageError
from pipeline.io.tables import read_table

CLEAN = "onset,duration,trial_type\n12.028,0.5,café\n30,16,rest\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
REQUIRED = (("onset", "onset_s"), "duration")


def table_of(tmp_path, text, encoding="utf-8", required=REQUIRED):
    (tmp_path / "table.csv").write_bytes(text.encode(encoding))
    return read_table(tmp_path / "table.csv", required)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        EUROPEAN,
        "sep=;\n" + EUROPEAN,
        CLEAN.replace(",", "\t").replace("\n", "\r\n"),
        CLEAN.replace(",", "   ").replace("\n", " \r"),
        CLEAN.replace(",", " , ").rstrip(),
        CLEAN.replace("12.028,0.5", '"12,028","0,5"'),
        CLEAN.replace("onset,duration,trial_type", "Onset (s),DURATION,Trial Type"),
        "The onset and duration of each block,,\n\n" + CLEAN.replace("\n", "\n,,\n\n") + "# the end\n",
        "".join(f",{line},,\n" for line in CLEAN.splitlines()),
        CLEAN.replace("café\n", "café\nonset,duration,trial_type\n"),
    ],
)
def test_each_form_gives_the_same_table(tmp_path, text, encoding):
    table = table_of(tmp_path, text, encoding)
    assert table.columns == ("onset", "duration", "trial_type")
    assert (table.numbers("onset"), table.numbers("duration")) == ([12.028, 30], [0.5, 16])
    assert table.text("trial_type") == ["café", "rest"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\n\n", "is empty"),
        ("onset,duration\n", "no rows"),
        ("onset (ms),duration\n1,2\n", "no column onset or onset_s. Line 1 has: onset .ms., duration"),
        ("onset,duration,Onset\n1,2,3\n", "line 1: two columns are called onset"),
        ("onset,duration\n\n1,5,2,5\n", "line 3: it has 4 cells for 2 columns"),
        ("onset,duration\n1,2\nsoon,2\n", "line 3: onset is 'soon'"),
        ("onset,duration\n1e999,2\n", "line 2: .* not a number"),
        ("onset,duration\nn/a,2\n", "line 2: onset has no value"),
        ("onset;duration\n1,234;2\n", "line 2: .* could be 1.234 or 1234"),
        ("onset;duration\n1.234;2,5\n", "line 2: .* could be 1.234 or 1234"),
        ('onset,duration,note\n1,2,"open\n3,4,\n', "line 2: a quote is not closed"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, text, cause):
    with pytest.raises(UsageError, match=cause):
        table_of(tmp_path, text).numbers("onset")


def test_the_other_numbers_show_which_mark_is_between_thousands(tmp_path):
    assert table_of(tmp_path, "onset;duration\n1.234;0,5\n1.234,5;2\n").numbers("onset") == [1234, 1234.5]
    assert table_of(tmp_path, "onset\tduration\n1,234\t1\n0.5\t1\n").numbers("onset") == [1234, 0.5]


def test_a_missing_value_is_nan_where_allowed(tmp_path):
    table = table_of(tmp_path, "onset,duration\n1,NA\n2\n", required=())
    assert all(map(math.isnan, table.numbers("duration", allow_missing=True)))
    assert table.is_number("duration") == [False, False]
