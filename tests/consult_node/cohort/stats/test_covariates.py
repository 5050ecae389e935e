import pytest

from consult_node.cohort.stats.cohort import load_cohort
from pipeline.findings import UsageError
from tests.consult_node.cohort.stats.simulated import load, people, write_cohort

CLEAN = "study,group,age,sex\nsub-01,control,30.5,F\nsub-02,control,41,M\nsub-03,patient,52,F\nsub-04,patient,n/a,M\n"
SESSIONS = [f"sub-{person}_ses-{session}" for person in "AB" for session in ("01", "02")]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "Our cohort;;;\n\n" + CLEAN.replace(",", ";").replace(".", ",").replace("study;group", "Participant ID;GROUP"),
        CLEAN.replace("sub-0", "").replace("n/a", "") + ",,,\nMean,,about 41,\n",
        CLEAN.replace("sub-02,control", "SUB-02 ,Control") + CLEAN.splitlines()[1],
    ],
)
def test_each_form_gives_the_same_covariates(tmp_path, text):
    write_cohort(tmp_path, people(4))
    known = load(tmp_path, text).covariates
    assert list(known.group) == ["control", "control", "patient", "patient"]
    assert list(known.numbers["age"].fillna(0)) == [30.5, 41, 52, 0] and list(known.categories["sex"]) == list("FMFM")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("41", "4l"), "line 3: age is '4l'"),
        (CLEAN + "sub-01,patient,30.5,F\n", "line 6: sub-01 has other values in line 2"),
        (CLEAN.replace("sub-", "case-"), "It has case-01, .* the studies are sub-01"),
        (CLEAN.replace("study", "who"), "no column study or"),
        ("study,person,group\nsub-01,a,before\nsub-02,a,after\n", "a is in more than one group.* protocol"),
    ],
)
def test_an_unclear_file_is_refused_with_the_cause(tmp_path, text, cause):
    write_cohort(tmp_path, people(4))
    with pytest.raises(UsageError, match=cause):
        load(tmp_path, text)


def test_what_is_not_matched_or_not_used_gets_a_note(tmp_path):
    write_cohort(tmp_path, people(4))
    text = CLEAN.replace("sub-04", "sub-40").replace("group", "Kind")
    notes = " ".join(load(tmp_path, text).covariates.notes)
    assert all(words in notes for words in ("left out: 5.", "needs them: sub-04.", "--group"))
    assert list(load(tmp_path, text, group="KIND").groups()) == ["control", "patient"]


def test_a_subject_names_all_its_sessions_unless_a_session_is_given(tmp_path):
    write_cohort(tmp_path, people(4), SESSIONS)
    assert list(load_cohort(tmp_path).people.index) == ["sub-A", "sub-B"]
    assert list(load(tmp_path, "participant_id\tgroup\nsub-A\tx\nsub-B\ty\n").covariates.group) == list("xxyy")
    cohort = load(tmp_path, "subject,session,months\na,1,6\na,2,0\nb,ses-01,0\nb,ses-02,12\n")
    assert list(cohort.covariates.time) == [6, 0, 0, 12]
    assert list(cohort.people["fa", "left"]) == list(cohort.values["fa", "left"].iloc[[1, 2]])


def test_names_that_differ_only_in_zeros_are_not_confused(tmp_path):
    write_cohort(tmp_path, people(3), ["01", "1", "=2"])
    assert list(load(tmp_path, "study,group\n1,a\n001,b\n=2,c\n").covariates.group.fillna("")) == ["", "a", "c"]
