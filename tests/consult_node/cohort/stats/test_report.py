import csv
import re
import sys
from pathlib import Path

import pytest

from consult_node.cli.research.stats import stats
from consult_node.cohort.summary.outcome import NOT_RUN
from consult_node.cohort.summary.table import write_table
from pipeline.findings import UsageError
from pipeline.result_folder.document import read_document
from tests.consult_node.cohort.stats.simulated import people, write_cohort

OLD_RESULTS = Path(__file__).parents[3] / "pipeline/result_folder/cf8cec8"


def test_a_users_text_stays_text_and_the_report_loads_nothing(tmp_path):
    groups = ["=1+1", r"<script>$\x$"]
    names = write_cohort(tmp_path, people(8, measures={"fa": (0.4, 0.02)}), [*"abcdefg", "@x"], {7: "failed"})
    rows = "".join(f"{name},{groups[number % 2]}\n" for number, name in enumerate(names))
    (tmp_path / "given.csv").write_text(f"study,group\n{rows}")
    stats(tmp_path, tmp_path / "given.csv")
    out = tmp_path / "cohort-stats"
    cells = {cell for path in out.glob("*.csv") for row in csv.reader(path.read_text().splitlines()) for cell in row}
    assert {"'=1+1", "'@x"} <= cells and not [cell for cell in cells if re.match(r"[=+@]|-\D", cell)]
    page = (out / "report.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page and "failed: As scripted." in page
    assert set(re.findall(r'(?:src|href)="(#|\w+:|)', page)) == {"#", "data:"}


def test_results_of_the_first_release_open_and_earlier_tables_go(tmp_path):
    outcomes = {name: read_document(OLD_RESULTS / name) for name in ("result", "refusal")}
    write_table(outcomes, tmp_path / "cohort.csv")
    (tmp_path / "groups.csv").write_text("of an earlier run")
    with pytest.raises(UsageError, match="not from an earlier run"):
        stats(tmp_path, out=tmp_path)
    (tmp_path / "report.html").touch()
    stats(tmp_path, out=tmp_path)
    assert not (tmp_path / "groups.csv").exists() and "refusal" in (tmp_path / "failures.csv").read_text()
    row = next(csv.DictReader((tmp_path / "summary.csv").read_text().splitlines()))
    assert float(row["median"]) == outcomes["result"].radiations["left"].ml_tp_mm


def test_a_cohort_without_a_result_still_gets_its_report(tmp_path):
    write_table({"a": NOT_RUN}, tmp_path / "cohort.csv")
    stats(tmp_path)
    assert "Repeat the command" in (tmp_path / "cohort-stats/report.html").read_text()


def test_wrong_calls_name_their_cause(tmp_path, monkeypatch):
    with pytest.raises(UsageError, match=r"holds no cohort\.csv"):
        stats(tmp_path)
    with pytest.raises(UsageError, match="would replace"):
        stats(tmp_path, tmp_path / "groups.csv", out=tmp_path)
    monkeypatch.setitem(sys.modules, "statsmodels", None)
    with pytest.raises(UsageError, match=r"pip install 'consult-node\[stats\]'"):
        stats(tmp_path)
