from types import SimpleNamespace

import numpy as np
import pytest

from pipeline.anatomy.t1_processing import Anatomy
from pipeline.side import Side
from pipeline.user_rois.names import BadRoi
from pipeline.user_rois.poles import with_user_poles

FOUND = {Side.LEFT: None, Side.RIGHT: np.array([35.0, 24, -30])}
ANATOMY = Anatomy(None, None, None, SimpleNamespace(to_mni=lambda points: points), np.eye(4), FOUND, {}, 1.0, ())


def test_a_users_pole_replaces_that_sides_alone_and_is_noted():
    anatomy = with_user_poles(ANATOMY, {"left": (-36, 10, -28)})
    assert [anatomy.temporal_poles[side].tolist() for side in Side] == [[-36, 10, -28], [35, 24, -30]]
    assert [finding.code for finding in anatomy.findings] == ["supplied_pole"]
    assert ANATOMY.temporal_poles[Side.LEFT] is None


@pytest.mark.parametrize("point", [(5, 20, -30), (-35, -70, 0), (np.nan, 20, -30)])
def test_a_pole_that_is_out_of_place_is_an_error(point):
    with pytest.raises(BadRoi, match="left temporal pole"):
        with_user_poles(ANATOMY, {Side.LEFT: point})
