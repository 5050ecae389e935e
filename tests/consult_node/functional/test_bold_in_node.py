"""A BOLD series in a pushed study: when the node waits for it, and what its job is given."""

import pytest
from pydicom import dcmread

from consult_node import job
from consult_node.config.file import load_config
from consult_node.request import JobRequest
from dicom_profiles.synthetic import write_study
from pipeline.findings import UsageError
from pipeline.functional.events import Event, Timing
from pipeline.functional.series.scan import BoldScan
from tests.consult_node.rig import stand_in
from tests.consult_node.rig.stepped import PACS
from tests.consult_node.rig.studies import TinyStudy
from tests.support.bold import write_bold
from tests.support.tiny_study import assert_same_image, noise, oblique, tiny_scans

SCAN = BoldScan(noise(0, (4, 4, 2, 30), oblique((3, 3, 3))), 2.0)
TIMING = Timing("blocks", (Event(10, 20),))


@pytest.fixture
def table(tmp_path):
    (tmp_path / "events.tsv").write_text("onset\tduration\n10\t20\n")
    return {"series": "FMRI visual*", "events": tmp_path / "events.tsv"}


def study_and_bold(folder):
    study = TinyStudy(slices=3).instances
    return study, [dcmread(path) for path in write_bold(SCAN, folder / "bold", like=study[0])]


def test_the_node_waits_for_a_configured_run_and_gives_the_job_its_timing(stepped, table, tmp_path):
    requests = []

    def recorded(request, progress):
        requests.append(request)
        stand_in.run_job(request, progress)

    node, (study, bold) = stepped(PACS, job=recorded, fmri=[table]), study_and_bold(tmp_path)
    node.run([*study, *bold[:20]])
    assert not requests
    node.run(bold[20:])
    assert [request.bold_timings for request in requests] == [{"FMRI visual*": TIMING}]


@pytest.mark.parametrize(("pattern", "jobs"), [("fmri visual ?", 2), ("motor*", 1)])
def test_a_late_run_gives_a_new_result_only_if_it_is_configured(stepped, table, tmp_path, pattern, jobs):
    node = stepped(PACS, fmri=[table | {"series": pattern}])
    for instances in study_and_bold(tmp_path):
        node.run(instances)
    assert len(node.events("started")) == jobs


@pytest.fixture
def given_to_analysis(tmp_path, monkeypatch):
    """Return a function that writes BOLD series into a study, and returns what its job analyses."""
    like = dcmread(write_study(tiny_scans(), tmp_path / "study")[0])
    seen = {}

    def analyse(scans, options, step, bold):
        seen.update(runs=bold, codes=[finding.code for finding in scans.findings if "bold" in finding.code])
        raise UsageError("far enough")

    def run(*series, lost=0):
        for number, attributes in enumerate(series, 9):
            for path in write_bold(SCAN, tmp_path / "study" / str(number), like, number, **attributes)[:lost]:
                path.unlink()
        with pytest.raises(UsageError, match="far enough"):
            job.run_job(JobRequest(tmp_path / "out", (tmp_path / "study",), bold_timings={"fmri*": TIMING}))
        return seen["runs"], seen["codes"]

    monkeypatch.setattr(job, "analyse", analyse)
    return run


def test_the_job_takes_the_latest_run_that_matches(given_to_analysis):
    (run,), codes = given_to_analysis({}, {}, {"SeriesDescription": "Motor"})
    assert (run.name, run.timing, codes) == ("series 10", TIMING, [])
    assert_same_image(run.scan.image, SCAN.image)


@pytest.mark.parametrize(("attributes", "lost"), [({}, 1), ({"PatientID": "another"}, 0)])
def test_an_incomplete_or_another_patients_run_is_left_out_with_a_finding(given_to_analysis, attributes, lost):
    assert given_to_analysis(attributes, lost=lost) == ([], ["bold_not_used"])


def test_events_that_do_not_fit_are_an_error_of_the_configuration(table, tmp_path):
    (tmp_path / "node.toml").write_text('[[fmri]]\nseries = "a"\nparadigm = "hemifield"\nevents = "events.tsv"')
    with pytest.raises(UsageError, match=r"fmri\[1\] has events that cannot be used: .*line 2: trial_type"):
        load_config(tmp_path / "node.toml")
