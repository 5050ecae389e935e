"""The complete real study through an anonymiser, from its files to its tips."""

import json
import shutil

import numpy as np
import pydicom
import pytest

from tests.consult_node.rig.nodes import command
from tests.dicom_profiles.intake.real_series import SAFE_PRIVATE, loaded, severities, stripped
from tests.support.tiny_study import assert_same_image, assert_same_scans

pytestmark = pytest.mark.validate


@pytest.fixture(scope="module", params=[SAFE_PRIVATE, ()], ids=["safe", "none"])
def anonymised(request, real_study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("anonymised")
    for number, path in enumerate(path for path in real_study("philips-2mm").glob("*/*")):
        stripped([pydicom.dcmread(path)], request.param)[0].save_as(folder / str(number))
    return folder, bool(request.param)


def test_the_scans_are_the_same_but_for_readout_time_and_scale(anonymised, real_study):
    folder, keeps_safe = anonymised
    found, expected = loaded(folder), loaded(real_study("philips-2mm"))
    assert severities(found) == {"missing_attributes": "note"}
    for ours, theirs in zip(
        (found.diffusion, *found.companions), (expected.diffusion, *expected.companions), strict=True
    ):
        gain = theirs.image.data.max() / ours.image.data.max()
        assert (gain == 1) == keeps_safe
        np.multiply(ours.image.data, gain, out=ours.image.data)
    assert_same_scans(found, expected)
    assert_same_image(found.field_map.hz, expected.field_map.hz)


def test_the_tips(anonymised, philips_run, tmp_path):
    folder, keeps_safe = anonymised
    cache = shutil.copytree(philips_run.cache, tmp_path / "cache")
    finished = command("run", folder, "--out", tmp_path / "out", "--cache", cache, "--profile", "pacs", timeout=3600)
    assert finished.returncode == 0, finished.stderr
    sides = json.loads((tmp_path / "out" / "result.json").read_text())["optic_radiation"]
    for side, expected in philips_run.summary["optic_radiation"].items():
        assert sides[side] is not None
        if keeps_safe:
            assert sides[side]["ml_tp_mm"] == pytest.approx(expected["ml_tp_mm"], abs=1)
