"""User ROIs: their names, their files, and where they may lie."""

import numpy as np
import pytest

from pipeline.analysis import analyse, check_options
from pipeline.findings import UsageError
from pipeline.image import Image, grid_around
from pipeline.options import Options
from pipeline.pathways.loading import SHIPPED, load_recipes
from pipeline.side import Side
from pipeline.user_rois.names import name_in
from pipeline.user_rois.reading import read_user_rois
from tests.support.tiny_study import oblique

RECIPES = load_recipes(SHIPPED)
LEFT_LGN, RIGHT_LGN = (-23, -23, -7), (23, -23, -7)


def balls(*centres, radius_mm=4):
    grid = grid_around(np.array(centres), 0.8, pad_mm=8, axes=oblique((1, 1, 1)))
    return Image(np.any([np.linalg.norm(grid.points() - c, axis=-1) <= radius_mm for c in centres], 0), grid.affine)


@pytest.fixture
def by_side(short_and_long):
    anatomy = short_and_long[1].anatomy
    return lambda pathway, **masks: read_user_rois(masks, RECIPES.values()).by_side(RECIPES[pathway], anatomy)


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("Left LGN", "lgn_left"),
        ("LGN (R)", "lgn_right"),
        ("V1", "visual_cortex"),
        (" Optic chiasm", "chiasm"),
        ("left right lgn", "None"),
        ("tumour", "None"),
    ],
)
def test_labels_as_people_write_them(label, name):
    assert str(name_in(label, RECIPES.values())) == name


def test_one_mask_serves_both_sides(by_side):
    masks = by_side("optic_radiation", lgn=balls(LEFT_LGN, RIGHT_LGN))
    for side, centre in zip(Side, (LEFT_LGN, RIGHT_LGN), strict=True):
        assert masks[side]["lgn"].occupied_points().mean(axis=0) == pytest.approx(centre, abs=0.4)


def test_a_side_without_a_mask_keeps_the_recipes_roi(by_side):
    assert by_side("optic_radiation", lgn=balls(LEFT_LGN))[Side.RIGHT] == {}


def test_the_crossed_track_gets_the_other_sides_nerve(by_side):
    masks = by_side("optic_nerve", nerve_left=balls((-17, 23, -32)))
    assert (list(masks[Side.LEFT]), list(masks[Side.RIGHT])) == (["nerve"], ["opposite_nerve"])


def test_exclusions_add_up(by_side):
    masks = by_side("optic_radiation", exclusion=balls((35, -5, -18)), exclusion_left=balls((-35, -5, -18)))
    places = np.array([[35, -5, -18], [-35, -5, -18]])
    assert [masks[side]["exclusion"].sample(places, order=0).tolist() for side in Side] == [[1, 1], [1, 0]]


@pytest.mark.parametrize(
    ("masks", "cause"),
    [
        ({"lgn_left": balls(RIGHT_LGN)}, "wrong side"),
        ({"lgn_left": balls((-30, 40, 30))}, "cannot run"),
        ({"lgn": balls(LEFT_LGN), "lgn_left": balls(LEFT_LGN)}, "Two masks"),
        ({"chiasm_left": balls((0, 3, -20))}, "without a side"),
    ],
)
def test_a_misplaced_mask(by_side, masks, cause):
    with pytest.raises(UsageError, match=cause):
        by_side("optic_radiation", **masks)


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("chiasm", np.ones((3, 3, 3)), "no ROI called 'chiasm'"),  # of a pathway that was not chosen
        ("lgn", np.zeros((3, 3, 3)), "empty"),
        ("lgn", np.full((3, 3, 3), np.nan), "empty"),
        ("lgn", np.arange(64.0).reshape(4, 4, 4), "Threshold"),
        ("lgn", np.ones((3, 3, 3, 2)), "several volumes"),
    ],
)
def test_a_wrong_file_is_told_before_any_work(tmp_path, name, data, cause):
    Image(data, np.eye(4)).save(tmp_path / "mask.nii")
    with pytest.raises(UsageError, match=cause):
        check_options(Options(regions={name: tmp_path / "mask.nii"}))


def test_a_mask_outside_the_head_is_told_before_any_work(short_and_long):
    steps = []
    with pytest.raises(UsageError, match="outside the head"):
        analyse(short_and_long[0].scans, Options(regions={"exclusion": balls((85, 85, 85))}), steps.append)
    assert steps == []
