import pytest
from hypothesis import given
from hypothesis import strategies as st

from dicom_profiles.outputs.profiles import ObjectKind, Profile, load_profile, load_profiles
from pipeline.findings import UsageError

GOOD = '# für den OP\nnavigation = true\nobjects = ["plain-t1"]\n'


def test_only_navigation_profiles_are_held():
    held = {name: load_profile(name).navigation for name in ("pacs", "stealth", "brainlab")}
    assert held == {"pacs": False, "stealth": True, "brainlab": True}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_sites_profile_is_read_however_it_was_saved(encoding, newline, tmp_path):
    (tmp_path / "theatre.toml").write_text(GOOD, encoding, newline=newline)
    assert load_profile(tmp_path / "theatre.toml") == Profile("theatre", True, (ObjectKind.PLAIN_T1,))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (GOOD + "colour = 1", "unknown key 'colour'"),
        ('objects = ["plain-t1"]', "'navigation' must be given"),
        ("navigation = true\nobjects = []", "at least one"),
        ('navigation = true\nobjects = ["seg"]', "unknown object 'seg'"),
        ('navigation = true\nobjects = ["structured-report"]', "must list 'segmentation'"),
        ('navigation = true\nobjects = ["report-pdf"]\ndicomdir = true', "images only"),
        ('navigaton = true\nobjects = ["plain-t1"]', "unknown key 'navigaton'"),
        ('navigation = "yes"\nobjects = ["plain-t1"]', "'navigation' must be given as true or false"),
        (GOOD + "dicomdir = 1", "'dicomdir' must be given as true or false"),
        ('navigation = true\nobjects = "plain-t1"', "'objects' must list"),
        (GOOD + "dicomdir = true\ncompress = true", "cannot go with 'compress'"),
        ("navigation = yes", "line 1"),
        pytest.param("#" * (2**20 + 1), "larger than", id="large"),
    ],
)
def test_a_wrong_profile_names_its_fault(content, cause, tmp_path):
    (tmp_path / "own.toml").write_text(content, "utf-8")
    with pytest.raises(UsageError, match=cause):
        load_profile(tmp_path / "own.toml")


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(UsageError, match="brainlab, pacs, stealth"):
        load_profile("PACS")
    with pytest.raises(UsageError, match="No such file"):
        load_profile("absent.toml")


def test_two_profiles_cannot_share_a_folder(tmp_path):
    (tmp_path / "pacs.toml").write_text(GOOD, "utf-8")
    assert len(load_profiles(["pacs", "pacs"])) == 1
    with pytest.raises(UsageError, match="named 'pacs'"):
        load_profiles(["pacs", str(tmp_path / "pacs.toml")])


@given(st.binary(max_size=40))
def test_junk_is_a_usage_error(tmp_path_factory, junk):
    path = tmp_path_factory.getbasetemp() / "junk.toml"
    path.write_bytes(b"objects = " + junk)
    with pytest.raises(UsageError):
        load_profile(path)
