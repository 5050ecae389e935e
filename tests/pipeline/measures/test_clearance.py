from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pipeline.image import transform
from pipeline.measures.clearance import clear_resection_mm
from pipeline.side import Side
from tests.dicom_profiles.handmade import head, radiation


@pytest.mark.parametrize("degrees", [0, 7, -19])
@pytest.mark.parametrize("pole_y", [45.0, 38.33])
def test_the_clear_resection_misses_the_margin_and_a_tenth_more_enters_it(degrees, pole_y):
    to_head = np.eye(4)
    to_head[:3, :3] = Rotation.from_euler("xz", (degrees, degrees / 2), degrees=True).as_matrix()
    left = replace(radiation(head(), Side.LEFT), temporal_pole=np.array([-30, pole_y, -14]))
    depths_mm = transform(to_head, left.temporal_pole)[1] - transform(to_head, left.margin.occupied_points())[:, 1]
    clear_mm = clear_resection_mm(left, to_head)
    assert clear_mm < depths_mm.min() <= clear_mm + 0.1 + 1e-9


def test_nothing_is_clear_if_the_margin_reaches_the_pole():
    left = replace(radiation(head(), Side.LEFT), temporal_pole=np.zeros(3))
    assert clear_resection_mm(left, np.eye(4)) == 0
