"""Real scanners' series: their roles, their completeness, and their gradients against the fibres."""

from functools import cache
from itertools import permutations

import numpy as np
import pytest

from dicom_profiles.intake import load_study, summarise_headers
from dicom_profiles.intake.convert import conversion
from dicom_profiles.intake.convert.polarity import continuing, fibre_directions
from dicom_profiles.intake.selection.roles import SeriesAssignment
from dicom_profiles.intake.study import read_headers

ROLES = {
    "philips-2mm": {"t1": "t1", "dwi": "diffusion", "dwi-reverse": "companion", "fieldmap": "field_map"},
    "siemens-xa30": {
        **{"t1-a": "set_aside", "t1-b": "t1", "dwi-ap": "diffusion", "dwi-pa": "reverse_phase"},
        **{"fieldmap-magnitude": "field_map", "fieldmap-phase": "field_map"},
    },
    "dwi-only/philips-32dir": {"dwi": "diffusion"},
    "dwi-only/siemens-sagittal-mosaic": {"dwi-hf": "diffusion", "dwi-ap": "companion"},
    "dwi-only/canon": {"dwi-ap": "diffusion", "dwi-pa": "companion"},
}
DIFFUSION = [(study, folder) for study, roles in ROLES.items() for folder in roles if folder.startswith("dwi")]


@pytest.fixture(scope="module")
def paths_of(real_study, tmp_path_factory):
    @cache
    def read(study):
        archive, _, folder = study.partition("/")
        return read_headers([real_study(archive) / folder], tmp_path_factory.mktemp("work"))

    return read


def series_in(paths, folder):
    series = next(series for series in SeriesAssignment(paths).series if paths[series.first].parent.name == folder)
    return series, paths[series.first].parent


@pytest.mark.parametrize("study", ROLES)
def test_roles(paths_of, study):
    paths = paths_of(study)
    folders = {header.series_uid: path.parent.name for header, path in paths.items()}
    seen = summarise_headers(paths)
    assert {folders[series.uid]: series.role for series in seen.series} == ROLES[study]
    assert all(series.complete for series in seen.series if series.used)
    assert [finding.code for finding in seen.findings if finding.severity != "note"] == ["no_t1"] * ("only" in study)


@pytest.mark.parametrize(("study", "folder"), [pair for pair in DIFFUSION if "canon" not in pair[0]])
def test_a_lost_last_volume_is_noticed(paths_of, study, folder):
    series, _ = series_in(paths_of(study), folder)
    lost = {part.header.instance_uid for part in conversion.acquired_volumes(series)[-1]}
    seen = summarise_headers(header for header in paths_of(study) if header.instance_uid not in lost)
    assert f"the rest of {series.name}" in seen.awaited


@pytest.mark.parametrize(("study", "echo_gap_s"), [("philips-2mm", 0.0023), ("siemens-xa30", 0.00246)])
def test_field_maps_are_smooth_and_in_hertz(paths_of, study, echo_gap_s):
    field = conversion.field_map(SeriesAssignment(paths_of(study)).field_map, paths_of(study))
    assert field.wrap_hz == pytest.approx(1 / echo_gap_s)
    head = field.magnitude.data > np.percentile(field.magnitude.data, 85)
    assert 3 < np.median(np.abs(field.hz.data[head])) < 100
    assert np.median(np.abs(np.diff(field.hz.data, axis=0))[head[1:]]) < 5


@pytest.mark.parametrize(("study", "folder"), [pair for pair in DIFFUSION if pair[1] != "dwi-reverse"])
def test_the_fibres_themselves_confirm_the_gradients(paths_of, study, folder):
    """Under any flip or swap of the table, fewer fibres continue where they point (Schilling et al. 2019)."""
    scan = conversion.diffusion_scan(series_in(paths_of(study), folder)[0], paths_of(study))
    fibres = fibre_directions(scan)
    changes = [
        np.eye(3)[list(order)] * signs
        for order in permutations(range(3))
        for signs in ((1, 1, 1), (-1, 1, 1), (1, -1, 1), (1, 1, -1))
    ]
    coherence = [continuing(fibres, change).mean() for change in changes]
    assert coherence[0] > 1.05 * max(coherence[1:])


def test_the_complete_study_loads(real_study, tmp_path):
    study = load_study([real_study("philips-2mm")], tmp_path)
    assert (len(study.source.t1_files), len(study.scans.companions), study.scans.findings) == (170, 1, ())
    assert study.scans.diffusion.image.data.shape == (128, 128, 82, 17)
