"""One image must never rule out a series that a job would use."""

import pytest

from dicom_profiles.intake import Role
from dicom_profiles.intake.selection.roles import SeriesAssignment
from dicom_profiles.intake.selection.samples import may_be_t1, may_have_role
from dicom_profiles.intake.series.kinds import SeriesKind
from dicom_profiles.intake.study import read_headers


@pytest.mark.parametrize(
    "name",
    [
        "siemens-xa30",
        *(pytest.param(one, marks=pytest.mark.validate) for one in ("philips-2mm", "dwi-only", "vendor-forms")),
    ],
)
def test_no_image_of_a_real_candidate_rules_its_series_out(name, real_study, tmp_path):
    assignment = SeriesAssignment(read_headers([real_study(name)], tmp_path))
    candidates = [series for series in assignment.series if assignment.kinds[series] is not SeriesKind.OTHER]
    assert candidates
    for series in candidates:
        assert all(map(may_have_role, series.headers)), series.first.series_description
        if assignment.roles[series][0] in (Role.T1, Role.DIFFUSION):
            assert {*map(may_be_t1, series.headers)} == {series is assignment.t1}, series.first.series_description
