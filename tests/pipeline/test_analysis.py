from types import SimpleNamespace

import pytest

from pipeline import analysis
from pipeline.findings import Refusal, note, refused


def test_a_refusal_carries_the_findings_of_the_earlier_steps(monkeypatch):
    read, prepared, coverage = note("read", ""), note("prepared", ""), refused("coverage", "")

    def refuse(*arguments):
        raise Refusal(coverage)

    monkeypatch.setattr(analysis, "prepare", lambda *arguments: SimpleNamespace(findings=(prepared, read)))
    monkeypatch.setattr(analysis, "find_optic_radiations", refuse)
    with pytest.raises(Refusal) as refusal:
        analysis.analyse(SimpleNamespace(t1=SimpleNamespace(grid=None), findings=(read,)))
    assert refusal.value.findings == (coverage, read, prepared)
