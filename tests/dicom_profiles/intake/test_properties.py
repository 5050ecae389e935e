"""Whatever arrives, the answer is a result or a named refusal."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dicom_profiles.intake import Header, load_study, read_header, summarise_headers
from dicom_profiles.synthetic import FORMS, write_study
from pipeline.findings import Refusal
from tests.support.tiny_study import noise, oblique, tiny_diffusion, tiny_field_map, tiny_scans

CODES = {
    *("no_t1", "no_diffusion", "no_b0", "no_gradients", "patient_mismatch", "incomplete_series"),
    *("damaged_file", "sheared_series", "uneven_spacing", "too_large"),
}


@pytest.fixture(scope="module")
def headers(tmp_path_factory):
    scans = tiny_scans(companions=(tiny_diffusion(2, [0, 0]),), field_map=tiny_field_map())
    return [read_header(path) for path in write_study(scans, tmp_path_factory.mktemp("study"), form="philips")]


@given(seed=st.integers(), kept=st.floats(0, 1))
def test_any_part_of_a_study_in_any_order(headers, seed, kept):
    chance = random.Random(seed)
    part = [header for header in headers if chance.random() < kept**0.1]
    shuffled = part + chance.choices(part, k=len(part))
    chance.shuffle(shuffled)
    seen = summarise_headers(part)
    assert summarise_headers(shuffled) == seen
    assert {finding.code for finding in seen.refusals} <= CODES
    whole_series = {series.uid: series.instances for series in summarise_headers(headers).series}
    for series in seen.series:
        if series.role in ("t1", "diffusion"):
            assert series.complete == (series.instances == whole_series[series.uid])


@given(data=st.data(), offset=st.tuples(*[st.floats(-1e6, 1e6)] * 3), cosines=st.tuples(*[st.floats(-2, 2)] * 6))
def test_a_slice_out_of_place_is_never_accepted(headers, data, offset, cosines):
    index = data.draw(st.sampled_from([i for i, header in enumerate(headers) if header.series_number in (1, 2)]))
    (frame,) = headers[index].frames
    if data.draw(st.booleans()):
        moved = frame._replace(position=tuple(np.add(frame.position, offset).tolist()))
        matters = np.linalg.norm(offset) > 0.5
    else:
        moved = frame._replace(plane=frame.plane._replace(orientation=cosines))
        matters = not np.allclose(cosines, frame.plane.orientation, atol=0.01)
    seen = summarise_headers([*headers[:index], headers[index]._replace(frames=(moved,)), *headers[index + 1 :]])
    assert {finding.code for finding in seen.refusals} <= CODES
    assert seen.refusals or not matters


@settings(max_examples=20)
@given(
    degrees=st.tuples(*[st.floats(-180, 180)] * 3),
    spacing=st.tuples(*[st.floats(0.5, 4)] * 3),
    mirrored=st.booleans(),
    form=st.sampled_from(["siemens-mosaic", "philips-enhanced", "uih-grid"]),
)
def test_any_pose_and_handedness_comes_back(tmp_path_factory, degrees, spacing, mirrored, form):
    affine = oblique(np.multiply(spacing, (1, 1, -1 if mirrored else 1)), degrees)
    scans = tiny_scans(t1=noise(0, (4, 5, 3), affine), diffusion=tiny_diffusion(image=noise(1, (4, 5, 3, 8), affine)))
    folder = tmp_path_factory.mktemp("pose")
    write_study(scans, folder, form=form)
    found = load_study([folder], folder).scans
    # Slices come back rising along their normal.
    for image, given_image in ((found.t1, scans.t1), (found.diffusion.image, scans.diffusion.image)):
        np.testing.assert_array_equal(image.sample(given_image.grid.points(), order=0), given_image.data)
    np.testing.assert_allclose(found.diffusion.bvecs, scans.diffusion.bvecs, atol=1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_corrupt_bytes_never_give_a_traceback(study_in, form, tmp_path):
    corrupt_and_load(study_in(form, tmp_path / "study"), rounds=8)


@pytest.mark.validate
@pytest.mark.parametrize("form", FORMS)
def test_many_corrupt_bytes_never_give_a_traceback(study_in, form, tmp_path):
    corrupt_and_load(study_in(form, tmp_path / "study"), rounds=200)


def corrupt_and_load(study, rounds):
    chance, paths = random.Random(0), sorted(study.rglob("*.dcm"))
    for _ in range(rounds):
        path = chance.choice(paths)
        sound = path.read_bytes()
        data = bytearray(sound)
        for _ in range(chance.choice([1, 3, 20])):
            data[chance.randrange(128, len(data))] = chance.choice([0, 255, *b"-09e\\", chance.randrange(256)])
        path.write_bytes(data[: chance.choice([None, None, None, chance.randrange(len(data))])])
        if header := read_header(path):
            assert Header.from_json(header.to_json()) == header
        try:
            assert np.isfinite(load_study([study], study).scans.diffusion.bvecs).all()
        except Refusal as refusal:
            assert {finding.code for finding in refusal.findings if finding.severity == "refused"} <= CODES
        path.write_bytes(sound)
