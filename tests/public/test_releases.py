"""Everything that a release offered is still there. `surface.py` says how a release is recorded."""

import json
from pathlib import Path

import pytest

from tests.public import surface


@pytest.fixture(params=sorted((Path(__file__).parent / "releases").glob("*.json")), ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text())


def test_a_call_by_position_or_by_keyword_still_fits(release):
    present = surface.signatures()
    for name, parameters in release["signatures"].items():
        kept, added = present[name][: len(parameters)], present[name][len(parameters) :]
        assert all(now in (then, f"{then}=") for then, now in zip(parameters, kept, strict=True)), name
        assert all(parameter.endswith("=") for parameter in added), name


@pytest.mark.parametrize(
    ("part", "present"),
    [("flags", surface.flags), ("configuration", surface.configuration_keys), ("routes", surface.routes)],
)
def test_no_flag_key_or_route_is_gone(release, part, present):
    assert len(release[part]) > 40
    assert set(release[part]) - set(present()) == set()


def test_result_json_keeps_its_keys_and_their_types(release, philips_run):
    assert set(release["result"]) - set(surface.result_keys(philips_run.summary)) == set()
