"""Each fallback in tracing and measuring the optic radiation gives a finding."""

from types import SimpleNamespace

import numpy as np
import pytest

from pipeline.core.streamlines import Streamlines
from pipeline.findings import note
from pipeline.image import Grid, Image
from pipeline.optic_radiation.find import resection_findings
from pipeline.optic_radiation.measurements import area_findings
from pipeline.optic_radiation.methods import consult
from pipeline.options import Options
from pipeline.result import Tract
from pipeline.side import Side
from pipeline.tracking.rois import Rois

GRID = Grid((3, 101, 3), np.eye(4))
LGN = np.array([1.0, 100, 1])
LINES = Streamlines.of([np.linspace(LGN, (1, 0, 1), 101)])


def between(first_y, last_y):
    y = GRID.points()[..., 1]
    return (y >= first_y) & (y <= last_y)


def rois_of(**masks):
    return Rois(Side.LEFT, GRID, masks, GRID.points())


@pytest.mark.parametrize(("last_y", "codes"), [(82, ["no_centre_line"]), (100, [])])
def test_areas_across_a_straight_line_give_a_note(last_y, codes):
    tract = Tract("optic_radiation", Side.LEFT, Image(between(18, last_y), GRID.affine), LINES)
    assert [finding.code for finding in area_findings(tract, LGN)] == codes


def test_resection_fractions_of_the_whole_tract_give_a_note():
    rois = rois_of(temporal_stem=between(90, 100))
    posterior = LINES.from_first(LINES.points[:, 1] < 80)
    assert [finding.code for finding in resection_findings(posterior, rois)] == ["no_loop_streamlines"]
    assert resection_findings(Streamlines.joined([posterior, LINES]), rois) == []


def test_seeding_at_the_lgn_keeps_the_findings_of_the_first_seed(monkeypatch):
    monkeypatch.setattr(consult, "optic_tract_seed", lambda *arguments: (between(0, 1), [note("template_seed", "")]))
    tracker = SimpleNamespace(
        rois=rois_of(lgn=between(98, 100)), track=lambda *arguments: SimpleNamespace(streamlines=LINES)
    )
    _, _, findings = consult._posterior_bundle(SimpleNamespace(preparation=None, tracker=tracker, options=Options()))
    assert [finding.code for finding in findings] == ["template_seed", "seeded_at_lgn"]
