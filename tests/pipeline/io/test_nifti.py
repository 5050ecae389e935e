import json
import subprocess

import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.findings import Refusal, UsageError
from pipeline.io.gradient_files import read_bvals, read_bvecs
from pipeline.io.nifti import load_scans
from tests.support.needs import tool
from tests.support.tiny_study import assert_same_scans, tiny_diffusion, tiny_scans


def save(folder, scan=None, name="dwi"):
    """Its voxel axes are right-handed, so FSL reverses the first component."""
    scan = scan or tiny_diffusion()
    tiny_scans().t1.save(folder / "t1.nii")
    scan.image.save(folder / f"{name}.nii.gz")
    np.savetxt(folder / f"{name}.bval", scan.bvals[None], "%g")
    in_voxel_axes = scan.bvecs @ (scan.image.affine[:3, :3] / scan.image.grid.spacing_mm)
    np.savetxt(folder / f"{name}.bvec", (in_voxel_axes * (-1, 1, 1)).T, "%.6f")
    (folder / f"{name}.json").write_text(json.dumps({"PhaseEncodingDirection": "j-", "TotalReadoutTime": 0.04}))
    return folder


def load(folder, *companions):
    return load_scans(folder / "t1.nii", folder / "dwi.nii.gz", companions)


def codes_of(folder):
    with pytest.raises(Refusal) as refusal:
        load(folder)
    return {finding.code for finding in refusal.value.findings}


@pytest.mark.parametrize("strides", ["1,2,3,4", "-1,2,3,4", "3,-1,2,4", "2,1,3,4"])
def test_gradients_are_where_mrtrix3_put_them_in_any_voxel_order(strides, tmp_path):
    scan = tiny_diffusion()
    scan.image.save(save(tmp_path) / "given.nii")
    np.savetxt(tmp_path / "world.b", np.column_stack([scan.bvecs, scan.bvals]))
    command = [tool("mrconvert", "mrtrix3"), "given.nii", "dwi.nii.gz", "-grad", "world.b", "-strides", strides]
    subprocess.run([*command, "-export_grad_fsl", "dwi.bvec", "dwi.bval", "-force", "-quiet"], cwd=tmp_path, check=True)
    np.testing.assert_allclose(load(tmp_path).diffusion.bvecs, scan.bvecs, atol=1e-5)


def columns(text):
    return "\n".join(" ".join(row) for row in zip(*map(str.split, text.splitlines()), strict=True))


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace(" ", ", ").encode(),
        lambda text: text.replace(" ", "\t").encode(),
        lambda text: text.replace(" ", ";").replace(".", ",").encode(),
        lambda text: columns(text).encode(),
        lambda text: columns(text).replace(" ", ",").encode(),
        lambda text: f"# exported\n\n{text}\n\n".encode(),
    ],
)
def test_gradient_files_as_people_save_them(resave, tmp_path):
    for path in save(tmp_path).glob("dwi.bv*"):
        path.write_bytes(resave(path.read_text()))
    (tmp_path / "dwi.json").write_text((tmp_path / "dwi.json").read_text(), encoding="utf-8-sig")
    assert_same_scans(load(tmp_path), tiny_scans())


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("dwi.bval", "0 1000", "each of the 8 volumes"),
        ("dwi.bval", "", "empty"),
        ("dwi.bval", "b 0 1 1 1 1 1 1", "only numbers"),
        ("dwi.bval", "0" + " 1e9" * 7, "s/mm²"),
        ("dwi.bvec", "1 0 0\n1 0", "different counts"),
        ("dwi.bvec", "0.5 0 0\n" * 8, "length 0.50"),
        ("dwi.bvec", "nan 0 0\n" * 8, "length nan"),
        ("dwi.json", "{", "not valid JSON"),
        ("dwi.json", '{"PhaseEncodingDirection": "AP"}', "PhaseEncodingDirection"),
        ("dwi.json", '{"TotalReadoutTime": 40}', "seconds"),
        ("t1.nii", "text", "not a NIfTI"),
        ("dwi.nii.gz", "text", "not a NIfTI"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(name, text, cause, tmp_path):
    (save(tmp_path) / name).write_text(text)
    with pytest.raises(UsageError, match=f"{name}.*{cause}"):
        load(tmp_path)


def test_an_image_cut_short(tmp_path):
    path = save(tmp_path) / "dwi.nii.gz"
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(UsageError, match="cut short"):
        load(tmp_path)


@given(st.one_of(st.binary(), st.text("0123456789.,;-e \t\n").map(str.encode)))
def test_any_text_gives_a_table_or_a_message(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "table"
    path.write_bytes(content)
    for read in (lambda: read_bvals(path, 2), lambda: read_bvecs(path, np.array([1000.0]), np.eye(4))):
        try:
            assert np.isfinite(read()).all()
        except UsageError as error:
            assert "table" in str(error)


def test_left_and_right_are_never_guessed(tmp_path):
    t1 = nibabel.load(save(tmp_path) / "t1.nii", mmap=False)
    t1 = nibabel.Nifti1Image(t1.get_fdata(), t1.affine)
    t1.set_qform(np.diag([-1, 1, 1, 1]) @ t1.affine, "scanner", update_affine=False)
    nibabel.save(t1, tmp_path / "t1.nii")
    assert codes_of(tmp_path) == {"no_orientation"}
    nibabel.save(nibabel.Nifti1Image(t1.get_fdata(), None), tmp_path / "t1.nii")
    assert codes_of(tmp_path) == {"no_orientation"}


def test_every_refusal_is_reported(tmp_path):
    (save(tmp_path) / "dwi.bvec").unlink()
    t1 = tiny_scans().t1
    t1.affine[0, 2] += 0.3
    t1.save(tmp_path / "t1.nii")
    assert codes_of(tmp_path) == {"sheared_series", "no_gradients"}
    assert codes_of(save(tmp_path, tiny_diffusion(bvals=[1000] * 3))) == {"no_diffusion", "no_b0"}


def test_swapped_files(tmp_path):
    with pytest.raises(Refusal) as refusal:
        load_scans(save(tmp_path) / "dwi.nii.gz", tmp_path / "t1.nii")
    assert [finding.code for finding in refusal.value.findings] == ["no_t1", "no_diffusion"]


def test_a_trace_is_dropped_and_a_lone_b0_is_an_extra_series(tmp_path):
    scan = tiny_diffusion()
    scan.bvecs[-1] = 0
    scan.image.with_data(scan.image.data[..., 0]).save(save(tmp_path, scan) / "reverse.nii")
    scans = load(tmp_path, tmp_path / "reverse.nii")
    assert scans.diffusion.image.data.shape[3] == 7
    assert scans.companions[0].is_b0.tolist() == [True]
    assert [finding.code for finding in scans.findings] == ["trace_volumes", "assumed_unweighted"]
