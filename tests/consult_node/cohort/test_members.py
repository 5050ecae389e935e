import pytest

from consult_node.cohort.members import find_members
from pipeline.findings import UsageError


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


def test_folders_zips_and_nifti_pairs_are_studies(tmp_path):
    touch(tmp_path, "a/x/IM1", "b.ZIP", "notes.txt", ".git/config", "__MACOSX/x", "results/out/cohort.csv")
    touch(tmp_path, "c/a.nii.gz", "c/a.bval", "c/a.bvec", "c/mprage.nii", "sub-1/IM1")
    requests = {m.name: m.request(tmp_path) for m in find_members(tmp_path, without=tmp_path / "results" / "out")}
    assert {name: request.inputs or request.nifti for name, request in requests.items()} == {
        "a": (tmp_path / "a",),
        "b": (tmp_path / "b.ZIP",),
        "c": (tmp_path / "c/mprage.nii", tmp_path / "c/a.nii.gz"),
        "sub-1": (tmp_path / "sub-1",),
    }


def test_each_bids_session_is_a_study(tmp_path):
    touch(tmp_path, "sub-1/anat/sub-1_T1w.nii", "derivatives/x/y", "sourcedata/IM1", "participants.tsv")
    touch(tmp_path, "sub-2/ses-a/dwi/sub-2_ses-a_dwi.nii.gz", "sub-2/ses-b/anat/sub-2_ses-b_T1w.nii")
    assert [(m.name, m.person, m.request(tmp_path).bids) for m in find_members(tmp_path)] == [
        ("sub-1", "sub-1", tmp_path / "sub-1"),
        ("sub-2_ses-a", "sub-2", tmp_path / "sub-2/ses-a"),
        ("sub-2_ses-b", "sub-2", tmp_path / "sub-2/ses-b"),
    ]


@pytest.mark.parametrize(("files", "cause"), [(["IM1"], "holds no study"), (["a/IM1", "A.zip"], "are called a")])
def test_a_cohort_that_cannot_be_listed_says_why(files, cause, tmp_path):
    touch(tmp_path, *files)
    with pytest.raises(UsageError, match=cause):
        find_members(tmp_path)
