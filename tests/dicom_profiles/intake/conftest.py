import shutil

import pytest

from dicom_profiles.synthetic import write_study
from tests.dicom_profiles.intake.real_series import RealSeries
from tests.support.tiny_study import tiny_scans


@pytest.fixture(scope="session")
def study_in(tmp_path_factory):
    """Call it with a form and a folder, to get a copy of the tiny study there."""
    root = tmp_path_factory.mktemp("forms")

    def copy(form, folder):
        if not (root / form).exists():
            write_study(tiny_scans(), root / form, form=form)
        return shutil.copytree(root / form, folder)

    return copy


@pytest.fixture
def study(study_in, tmp_path):
    return study_in("siemens-mosaic", tmp_path / "study")


@pytest.fixture(scope="session")
def real(real_study):
    return RealSeries(real_study)
