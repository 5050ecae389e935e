"""Expected positions are computed here from the radiological display convention, and not from the viewer's axes."""

from dataclasses import replace
from io import BytesIO
from itertools import permutations, product

import numpy as np
import pytest
from PIL import Image as Pillow
from scipy.spatial.transform import Rotation

from consult_node.console.slices import PLANES, SIZE, SliceViewer
from dicom_profiles.outputs.segments import MARGIN_COLOURS, OTHER_TRACT_COLOURS, SIDE_COLOURS
from pipeline.image import transform
from pipeline.side import Side
from tests.consult_node.console.pictured import write_folder
from tests.dicom_profiles.handmade import MARKER, centred_grid, head, small_result, with_everything

FIELD_MM = 160
ORDERS = [np.eye(3)[:, order] * signs for order in permutations(range(3)) for signs in product((1, -1), repeat=3)]
TILT = Rotation.from_euler("xyz", (20, -12, 15), degrees=True).as_matrix()


def loaded(result, folder):
    write_folder(result, folder)
    return SliceViewer(folder)


def pixels(shown, plane, centre, layers=()):
    return np.asarray(Pillow.open(BytesIO(shown.png(plane, tuple(centre), FIELD_MM, layers)))).astype(int)


def place_mm(where):
    """Return how far the pixels' centroid lies to the right of and below the picture's centre."""
    assert where.any()
    rows, columns = np.nonzero(where)
    return (np.array([columns.mean(), rows.mean()]) + 0.5 - SIZE[0] / 2) * FIELD_MM / SIZE[0]


def coloured(picture, colour):
    return (picture == colour).all(axis=-1)


def assert_marker_at(shown, x, y, z):
    hung = {"axial": ((0, 0, z), (-x, -y)), "coronal": ((0, y, 0), (-x, -z)), "sagittal": ((x, 0, 0), (-y, -z))}
    for plane, (centre, expected) in hung.items():
        bright = pixels(shown, plane, centre).min(axis=-1) == 255
        bright[:80] = bright[-80:] = bright[:, :80] = bright[:, -80:] = False  # the lettering
        assert place_mm(bright) == pytest.approx(expected, abs=1), plane


@pytest.mark.parametrize("axes", [*ORDERS, TILT @ ORDERS[21]])
def test_the_patients_left_is_on_the_right_in_every_voxel_order(tmp_path, axes):
    shown = loaded(small_result(head(centred_grid((40, 42, 38), (3.0, 3.0, 3.0), axes))), tmp_path)
    assert MARKER[0] < 0  # on the left
    assert_marker_at(shown, *MARKER)
    picture = pixels(shown, "axial", (0, 0, -8), ["tract", "margin"])
    for colours in (SIDE_COLOURS, MARGIN_COLOURS):
        assert place_mm(coloured(picture, colours[Side.LEFT]))[0] > 20
        assert place_mm(coloured(picture, colours[Side.RIGHT]))[0] < -20


def test_the_letters_agree():
    assert {name: plane.edge_letters for name, plane in PLANES.items()} == {
        "axial": "RLAP",
        "coronal": "RLSI",
        "sagittal": "APSI",
    }


def test_slices_and_tips_follow_the_aligned_head(tmp_path):
    to_head = np.eye(4)
    to_head[:3, :3], to_head[:3, 3] = TILT, (4, -9, 6)
    shown = loaded(replace(small_result(), to_head=to_head), tmp_path)
    assert_marker_at(shown, *transform(to_head, MARKER))
    for side in Side:
        tip = shown.layout()["tips"][side]
        for plane in PLANES:
            rows, columns = np.nonzero(coloured(pixels(shown, plane, tip, ["tract"]), SIDE_COLOURS[side]))
            assert np.hypot(rows - SIZE[0] / 2, columns - SIZE[0] / 2).min() * FIELD_MM / SIZE[0] < 3


def test_each_layer_is_drawn_only_when_asked_for(tmp_path):
    shown = loaded(with_everything(small_result()), tmp_path)
    colours = {"tract": SIDE_COLOURS, "margin": MARGIN_COLOURS, "further": OTHER_TRACT_COLOURS}
    assert set(shown.layout()["layers"]) == set(colours)
    for layer in colours:
        picture = pixels(shown, "axial", (0, 0, -9), [layer])
        assert [name for name in colours if coloured(picture, colours[name][Side.LEFT]).any()] == [layer]


def test_a_mask_that_is_gone_gives_no_picture_and_not_a_clear_one(tmp_path):
    write_folder(small_result(), tmp_path)
    (tmp_path / "images" / "optic_radiation_left.nii.gz").unlink()
    with pytest.raises(FileNotFoundError):
        SliceViewer(tmp_path)
