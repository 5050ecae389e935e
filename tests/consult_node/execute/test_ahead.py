"""The child processes' side of early work and of the first objects."""

import threading
from unittest.mock import patch

import numpy as np
import pytest

from consult_node.execute import ahead
from consult_node.job import run_job
from consult_node.request import JobRequest, T1Request
from dicom_profiles.intake import load_study
from dicom_profiles.synthetic import write_study
from pipeline.runtime.exclusion import one_at_a_time
from tests.dicom_profiles.handmade import small_result
from tests.dicom_profiles.outputs.sources import own_profile, scanned
from tests.support.tiny_study import tiny_scans


@pytest.fixture
def study(tmp_path):
    write_study(tiny_scans(), tmp_path / "study", t1_order="sagittal")
    return tmp_path / "study"


def test_the_t1_that_is_processed_ahead_is_the_jobs_to_the_bit(study, tmp_path):
    with patch("pipeline.preparation.load_anatomy") as process:
        ahead.process_t1(T1Request(tuple(study.glob("t1/*")), tmp_path / "cache"), print)
    (t1, cache), own = process.call_args.args, load_study([study], tmp_path).scans.t1
    assert (cache, t1.data.dtype, t1.space) == (tmp_path / "cache", own.data.dtype, own.space)
    assert np.array_equal(t1.data, own.data) and np.array_equal(t1.affine, own.affine)


def test_a_t1_that_lacks_a_slice_is_left_to_the_job(study, tmp_path):
    first, _, *others = sorted(study.glob("t1/*"))
    assert ahead.process_t1(T1Request((first, *others), tmp_path / "cache"), print) == "not usable"


def test_a_second_user_of_the_cache_waits_for_the_first(tmp_path):
    def second():
        with one_at_a_time(tmp_path, "anatomy"):
            order.append("second")

    order, thread = [], threading.Thread(target=second)
    with one_at_a_time(tmp_path, "anatomy"):
        thread.start()
        thread.join(0.2)
        order.append("first")
    thread.join()
    assert order == ["first", "second"]


def test_a_job_hands_over_its_seg_and_its_summary_before_its_result_appears(tmp_path):
    def progress(step):
        if first.exists() and not handed_over:
            assert not out.exists()
            handed_over.update({path.relative_to(first): path.read_bytes() for path in first.rglob("*.dcm")})

    out, first, handed_over = tmp_path / "out", tmp_path / "first", {}
    write_study(tiny_scans(t1=scanned()), tmp_path / "study")
    profile = own_profile(tmp_path, "segmentation", "report-captures")
    with patch("consult_node.job.analyse", lambda scans, *_: small_result(scans.t1)):
        run_job(JobRequest(out, (tmp_path / "study",), profiles=(profile,), first_out=first), progress)
    assert sorted(path.parent.name for path in handed_over) == ["report-captures", "segmentation"]
    assert all((out / path).read_bytes() == content for path, content in handed_over.items())
