import os

import numpy as np
import psutil
import pytest

from pipeline.anatomy.brain import brain_mask
from pipeline.findings import Refusal
from pipeline.image import Image
from pipeline.runtime.background import child_started_early, in_background, report_interim


def test_the_child_answers_from_one_thread():
    with in_background(os.getenv, "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS") as call:
        assert call.outcome() == "1"


def test_a_refusal_and_a_fault_both_reach_the_caller():
    with in_background(brain_mask, Image(np.zeros((4, 4, 4)), np.eye(4))) as call, pytest.raises(Refusal) as raised:
        call.outcome()
    assert raised.value.findings[0].code == "unusable_t1"
    with in_background(int, "x") as call, pytest.raises(RuntimeError, match="invalid literal"):
        call.outcome()


def test_an_interim_value_comes_before_the_outcome_which_otherwise_takes_its_place():
    with in_background(report_interim, "tissues") as call:
        assert (call.interim(), call.outcome()) == ("tissues", None)
    with in_background(print, "what a library prints") as call:
        assert call.interim() is None
    with in_background(os._exit, 3) as call, pytest.raises(RuntimeError, match="status 3"):
        call.interim()


def test_a_child_that_was_started_early_serves_one_call_and_an_unused_one_is_ended():
    has_module = ("'colorsys' in __import__('sys').modules",)
    with child_started_early(["colorsys"]):
        for expected in (True, False):
            with in_background(eval, *has_module) as call:
                assert call.outcome() is expected
    before = psutil.Process().children()
    with child_started_early([]):
        (child,) = set(psutil.Process().children()) - set(before)
    assert not child.is_running()
