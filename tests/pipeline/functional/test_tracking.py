"""What functional ROIs may do to a tract. Tracking itself is replaced by handmade radiations."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from pipeline import analysis
from pipeline.findings import Refusal, refused, review
from pipeline.functional import tracking
from pipeline.functional.maps.rois import NO_ACTIVATION, VisualMap
from pipeline.image import Image, grid_around
from pipeline.optic_radiation.find import OpticRadiations
from pipeline.options import Options
from pipeline.pathways.loading import load_recipes
from pipeline.side import Side
from pipeline.tracking.rois import place_rois
from pipeline.user_rois.names import RoiName
from pipeline.user_rois.placement import UserRois
from tests.dicom_profiles.handmade import head, radiation
from tests.support.bold import simulated_head

RECIPES = load_recipes(["optic-radiation"])
USUAL = {side: radiation(head(), side) for side in Side}
LEFT = USUAL[Side.LEFT]
NOWHERE = LEFT.margin.with_data(np.zeros_like(LEFT.margin.data))
CHANGED = {
    "same": replace(LEFT, ml_tp_mm=LEFT.ml_tp_mm + 1.5),
    "shorter": replace(LEFT, ml_tp_mm=LEFT.ml_tp_mm + 2.5),
    "longer": replace(LEFT, ml_tp_mm=LEFT.ml_tp_mm - 2.5),
    "narrower": replace(LEFT, margin=NOWHERE, tract=replace(LEFT.tract, mask=NOWHERE)),
    "untracked": None,
}


def ball(*centre):
    grid = grid_around(np.array(centre), 1.0, pad_mm=6)
    return Image(np.linalg.norm(grid.points() - centre, axis=-1) <= 5, grid.affine)


LGN = ball(-23, -23, -7)


@pytest.fixture
def analyse(monkeypatch):
    """Return a function that gives the left radiation, the findings, and the ROIs of each tracking."""

    def analyse(left="same", user=(), bold=None):
        calls = []

        def find(*arguments):
            calls.append(rois := arguments[-1].masks)
            is_changed = any(name.region != "exclusion" for name in rois)
            return OpticRadiations(USUAL | ({Side.LEFT: CHANGED[left]} if is_changed else {}), ())

        def map_vision(*_):
            if isinstance(bold, Exception):
                raise bold
            return bold

        monkeypatch.setattr(analysis, "find_optic_radiations", find)
        monkeypatch.setattr(tracking, "map_vision", map_vision)
        preparation = SimpleNamespace(anatomy=simulated_head()[1] if bold else None)
        user_rois, runs = (
            UserRois({RoiName(name): LGN for name in user}),
            [SimpleNamespace(name="series 9")] * bool(bold),
        )
        found = analysis._find_radiations(preparation, None, RECIPES, user_rois, runs, Options(), lambda _: None)
        return found.sides[Side.LEFT], [f"{one.severity} {one.code}" for one in found.findings], calls

    return analyse


def mapped(*findings, **rois):
    return VisualMap(None, None, rois, {}, list(findings))


@pytest.mark.parametrize(
    ("left", "findings"),
    [
        ("same", []),
        ("shorter", ["review roi_shortens_loop"]),
        ("untracked", ["review roi_shortens_loop"]),
        ("longer", ["review roi_lengthens_loop"]),
        ("narrower", ["review roi_narrows_tract"]),
    ],
)
def test_a_users_roi_is_used_and_what_it_changes_is_marked(analyse, left, findings):
    found, codes, calls = analyse(left, user=["v1_ventral", "exclusion"])
    assert (found, codes) == (CHANGED[left], findings)
    assert list(calls[1]) == [RoiName("exclusion")]


def test_other_rois_cost_no_second_tracking(analyse):
    assert len(analyse(user=["exclusion"])[2]) == 1


def test_the_node_adds_an_activated_cortex_to_anatomys(analyse):
    found, codes, calls = analyse(bold=mapped(lgn=LGN, visual_cortex=ball(-28, -92, 2)))
    assert (found, codes) == (CHANGED["same"], ["note functional_rois"])
    assert list(map(str, calls[1])) == ["lgn_left", "visual_cortex_left"]
    usual = place_rois(RECIPES["optic_radiation"], Side.LEFT, simulated_head()[1]).masks["visual_cortex"]
    cortex = calls[1][RoiName("visual_cortex", Side.LEFT)]
    assert cortex.data[usual].all() and cortex.sample(np.array([-30, -92, 2]), order=0)


@pytest.mark.parametrize(
    ("left", "bold", "finding"),
    [
        ("shorter", mapped(lgn=LGN), "note bold_not_used"),
        ("narrower", mapped(lgn=LGN), "note bold_not_used"),
        ("longer", mapped(lgn=LGN), "review bold_disagrees"),
        ("same", mapped(NO_ACTIVATION), "note no_activation"),
        ("same", mapped(review("bold_motion", ""), lgn=LGN), "note bold_not_used"),
        ("same", mapped(review("unusual_lgn", ""), lgn=LGN), "note unusual_lgn"),
        ("same", Refusal(refused("registration_failed", "")), "note bold_not_used"),
    ],
)
def test_anatomy_serves_the_node_where_the_bold_is_in_doubt(analyse, left, bold, finding):
    assert analyse(left, bold=bold)[:2] == (LEFT, [finding])


def test_a_users_roi_goes_before_the_bolds(analyse):
    assert analyse(user=["lgn"], bold=mapped(lgn=LGN))[1] == ["note bold_not_used"]
