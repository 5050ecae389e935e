from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from pydicom import dcmread

from dicom_profiles.outputs import write_outputs
from dicom_profiles.outputs.navigation import brainlab_check
from dicom_profiles.outputs.navigation.brainlab import INSTALL, TCK_BLOCK_POINTS
from dicom_profiles.outputs.profiles import CannotWrite
from pipeline.core.streamlines import Streamlines
from pipeline.findings import Severity
from pipeline.side import Side
from tests.dicom_profiles.handmade import small_result
from tests.dicom_profiles.outputs import sources
from tests.dicom_profiles.outputs.sources import files_in, same_points, scanned, segment_points, write_t1
from tests.support.needs import missing

NAME = "Żółć^Ярослава"


def export(folder, t1, result):
    """The objects by series description, and the source's first image."""
    if not find_spec("karawun"):
        missing(f"karawun is absent: {INSTALL}")
    source = write_t1(t1, folder / "t1", SpecificCharacterSet="ISO_IR 192", PatientName=NAME, PatientBirthDate=None)
    assert write_outputs(result, source, ["brainlab"], folder) == []
    series = {}
    for item in map(dcmread, files_in(folder / "dicom/brainlab")):
        series.setdefault(item.SeriesDescription, []).append(item)
    return series, dcmread(source.t1_files[0])


def fibre_points(bundle):
    chunks = [surface.SurfacePointsSequence[0].PointCoordinatesData for surface in bundle.SurfaceSequence]
    return np.frombuffer(b"".join(chunks), "<f4").reshape(-1, 3) * sources.FLIP


@pytest.mark.parametrize(("orientation", "offset"), [("tilted", -50), ("sagittal", 40)])
def test_the_objects_read_back_as_they_were_given(orientation, offset, tmp_path):
    t1 = scanned(orientation)
    t1 = t1.with_data(t1.data + offset)
    result = small_result(t1.canonical(), sides=[Side.LEFT])
    series, source = export(tmp_path, t1, result)

    labels = ["Optic radiation left", "Safety margin left"]
    assert list(series) == ["T1 for Brainlab, NO RIGHT RADIATION", *labels, "Optic radiation left fibres"]
    for item in (item for items in series.values() for item in items):
        assert (item.PatientName, item.PatientBirthDate) == (NAME, "")
        assert (item.StudyInstanceUID, item.FrameOfReferenceUID) == (
            source.StudyInstanceUID,
            source.FrameOfReferenceUID,
        )

    left = result.radiations[Side.LEFT]
    for label, mask in zip(labels, (left.tract.mask, left.margin), strict=True):
        assert same_points(segment_points(series[label][0].filename)[label], mask.occupied_points())
    assert fibre_points(series["Optic radiation left fibres"][0]) == pytest.approx(left.tract.streamlines.points)
    for items in list(series.values())[1:]:
        Path(items[0].filename).unlink()
    volume = sources.read_series(tmp_path / "dicom/brainlab/brainlab")
    assert volume.sample(t1.grid.points(), order=0) == pytest.approx(np.maximum(t1.data, 0), abs=0.05)


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """With as many fibre points as crash karawun's reader."""
    result = small_result(scanned())
    left = result.radiations[Side.LEFT]
    lines = Streamlines.of([np.linspace((-30, 10, z / 5), (-20, -40, 0), 99) for z in range(TCK_BLOCK_POINTS // 100)])
    left = replace(left, tract=replace(left.tract, streamlines=lines))
    result = replace(result, radiations={**result.radiations, Side.LEFT: left})
    return result, export(tmp_path_factory.mktemp("awkward"), scanned(), result)[0]


def test_fibres_that_fill_karawuns_blocks_exactly_survive(awkward):
    result, series = awkward
    points = result.radiations[Side.LEFT].tract.streamlines.points
    assert fibre_points(series["Optic radiation left fibres"][0]) == pytest.approx(np.vstack([points, points[-1]]))


def test_reading_back_notices_a_change(awkward):
    result, series = awkward
    left = result.radiations[Side.LEFT].tract
    with pytest.raises(CannotWrite, match="values"):
        brainlab_check.check_t1(series["T1 for Brainlab"], result.t1.with_data(result.t1.data[::-1]), 0.1)
    with pytest.raises(CannotWrite, match="voxels"):
        brainlab_check.check_label(series["Optic radiation right"][0], left.mask)
    right = result.radiations[Side.RIGHT].tract.streamlines
    with pytest.raises(CannotWrite, match="coordinates"):
        brainlab_check.check_fibres(series["Optic radiation right fibres"][0], replace(right, points=-right.points))


@pytest.mark.parametrize(("module", "cause"), [("raise ImportError", INSTALL), ("import os; os._exit(9)", "status 9")])
def test_an_absent_or_dying_karawun_blocks_no_other_profile(module, cause, tmp_path, monkeypatch):
    (tmp_path / "karawun.py").write_text(module)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    profiles = ["brainlab", sources.own_profile(tmp_path, "report-pdf")]
    (failure,) = write_outputs(small_result(scanned()), write_t1(scanned(), tmp_path / "t1"), profiles, tmp_path)
    assert (failure.code, failure.severity) == ("profile_failed", Severity.NOTE)
    assert "'brainlab'" in failure.message
    assert cause in failure.message
    assert [path.name for path in (tmp_path / "dicom").iterdir()] == ["own"]


def test_the_conformance_statement_names_all_that_dciodvfy_finds_in_the_fibres(awkward):
    errors = {error for items in awkward[1].values() for error in sources.errors_of("dciodvfy", items[0].filename)}
    missing_attributes = {error.partition("Element=<")[2].partition(">")[0] for error in errors}
    statement = (Path(__file__).parents[4] / "docs/conformance.md").read_text("utf-8")
    assert "LongPrimitivePointIndexList" in missing_attributes
    assert [name for name in missing_attributes if f"`{name}`" not in statement] == []
