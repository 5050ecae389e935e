from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.transform import Rotation

from pipeline.core.streamlines import Streamlines
from pipeline.findings import NO_MEASURED_DISTORTION, review
from pipeline.image import Grid, Image
from pipeline.masks.density import density, repeat_dice
from pipeline.masks.margin import resections, safety_margin
from pipeline.masks.sheet import fill_gaps, remove_strands
from pipeline.masks.threshold import mask_on
from pipeline.measures.tip_range import UNMEASURED_DISTORTION_MM, tip_range
from pipeline.side import Side

GRID = Grid((30, 30, 30), np.eye(4))


def scattered(count):
    places = np.random.default_rng(0).normal(15, 3, (count, 2))
    return Streamlines.of([np.array([[x, 2, z], [x, 27, z]]) for x, z in places])


def test_a_streamline_counts_once_in_each_voxel_that_it_enters():
    there_and_back = np.array([[5, 2, 5], [5, 12, 5], [5, 2, 5]])
    counts = density(Streamlines.of([there_and_back] * 3), GRID).data
    assert counts[5, 2:13, 5].tolist() == [3] * 11
    assert counts.sum() == 33


def test_bootstrapping_asks_for_more_streamlines_until_the_mask_is_stable():
    assert repeat_dice(scattered(500), GRID, 0.001) < 0.9 < 0.95 < repeat_dice(scattered(60_000), GRID, 0.001)


def margin_of(mask, anterior_mm, min_mm, midline_mm=-1000, probability=None):
    anatomy = SimpleNamespace(to_head=np.eye(4), mni=SimpleNamespace(to_mni=lambda p: p - (midline_mm, 0, 0)))
    probability = probability or mask.with_data(mask.data.astype(np.float32))
    return safety_margin(mask, probability, anatomy, Side.RIGHT, anterior_mm, min_mm)


@given(st.integers(0, 1000), st.floats(0, 6), st.floats(0, 4))
def test_the_margin_reaches_the_near_end_and_its_minimum_width_on_a_tilted_grid(seed, ahead_mm, min_mm):
    affine = np.eye(4)
    affine[:3, :3] = Rotation.random(rng=seed).as_matrix() * [1, 1, 1.3]
    mask = Image(np.linalg.norm(GRID.points() - 15, axis=-1) < 3, affine)
    anterior_mm = mask.occupied_points()[:, 1].max() + ahead_mm
    margin, width_mm = margin_of(mask, anterior_mm, min_mm)
    assert margin.occupied_points()[:, 1].max() >= anterior_mm - 1e-4
    assert min_mm - 1e-6 <= width_mm <= max(min_mm, ahead_mm) + 1.5
    distance_mm = ndimage.distance_transform_edt(~mask.data, mask.grid.spacing_mm)
    assert margin.data[distance_mm <= min_mm].all()
    assert distance_mm[margin.data].max() <= width_mm + 1e-2


def rod():
    """From y = 5 to 54, two voxels from the plane x = 18."""
    data = np.zeros((40, 80, 40), dtype=bool)
    data[20:23, 5:55, 19:22] = True
    return Image(data, np.eye(4))


def test_the_margin_is_wide_only_at_the_tip():
    margin, width_mm = margin_of(rod(), 54 + 12, 2)
    x, y, _ = margin.occupied_points().T
    assert (y.max(), width_mm) == (66, pytest.approx(12, abs=0.2))
    assert x[y < 54 - 30].max() == 22 + 2
    assert 22 + 2 < x.max() <= 22 + 5


def test_the_margin_stops_at_the_midline():
    assert margin_of(rod(), 66, 5, midline_mm=18)[0].occupied_points()[:, 0].min() == 19


def test_the_margin_includes_where_the_loop_may_run():
    probability = rod().with_data(np.zeros(rod().data.shape, dtype=np.float32))
    probability.data[21, 55, 14:20] = 0.3
    assert not margin_of(rod(), 60, 2)[0].data[21, 55, 14]
    assert margin_of(rod(), 60, 2, probability=probability)[0].data[21, 55, 14]


def test_gaps_in_the_sheet_are_bridged_and_its_strands_removed():
    membership = np.zeros((40, 30, 24), dtype=np.float32)
    membership[3:12, 2:26, 8:12] = membership[22:34, 2:26, 8:12] = membership[3:34, 22:26, 8:12] = 1
    membership[7, 20, 12:21] = membership[7, 10:20, 20] = 1
    sheet = fill_gaps(Image(membership, np.eye(4)), 25.0 - np.arange(30))
    mask = remove_strands(sheet.with_data(sheet.data >= 0.5), np.eye(4)).data
    assert [ndimage.label(mask[:, y : y + 2])[1] for y in range(2, 26)] == [1] * 24
    assert mask[..., :12][membership[..., :12] == 1].all()
    assert not mask[7, 12, 20]
    assert np.nonzero(mask)[1].max() == 25


def test_a_resection_enters_the_margin_before_it_cuts_the_loop():
    table = {
        row.length_mm: (row.enters_margin, row.loop_share_cut) for row in resections(23, np.array([27, 33, 34, 41]))
    }
    assert [table[length] for length in (20, 25, 30, 35, 60)] == [
        (False, 0),
        (True, 0),
        (True, 0.25),
        (True, 0.75),
        (True, 1),
    ]


def test_the_range_leans_anteriorly_and_widens_as_the_data_get_poorer():
    def nearest_and_furthest(directions=60, snr=25, voxel_mm=2, findings=(), uncertainty_mm=(1, 1)):
        slab = Grid((1, 1, 1), np.diag([voxel_mm] * 3 + [1]))
        return tip_range(
            27, uncertainty_mm, SimpleNamespace(bvals=np.full(directions, 1000), snr=snr, slab=slab, findings=findings)
        )

    nearest, furthest = nearest_and_furthest()
    assert 27 - nearest > furthest - 27 > 0
    unmeasured = [review(NO_MEASURED_DISTORTION, "")]
    for poorer in (
        {"directions": 15},
        {"snr": 8},
        {"voxel_mm": 3},
        {"findings": unmeasured},
        {"uncertainty_mm": (4, 1)},
    ):
        assert nearest_and_furthest(**poorer)[0] < nearest


def test_only_an_unmeasured_distortion_adds_its_allowance():
    def tip_range_with(*codes):
        findings = [review(code, "") for code in codes]
        perfect = SimpleNamespace(bvals=np.full(60, 1000), snr=np.inf, slab=GRID, findings=findings)
        return np.array(tip_range(27, (0, 0), perfect))

    assert tip_range_with("few_directions").tolist() == tip_range_with().tolist()
    widened = tip_range_with("no_measured_distortion") - tip_range_with()
    assert widened.tolist() == [-UNMEASURED_DISTORTION_MM, UNMEASURED_DISTORTION_MM]


def test_a_thin_tip_survives_on_a_coarse_grid():
    support = np.zeros(GRID.shape, dtype=np.float32)
    support[8:20, 4:10, 8:20] = support[13, 10:25, 13] = 2
    mask = mask_on(Grid((15, 15, 15), np.diag([2.0, 2, 2, 1])), Image(support, GRID.affine))
    assert mask.occupied_points()[:, 1].max() == 24
