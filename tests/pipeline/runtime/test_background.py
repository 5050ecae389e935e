import os

import numpy as np
import pytest

from pipeline.anatomy.brain import brain_mask
from pipeline.findings import Refusal
from pipeline.image import Image
from pipeline.runtime.background import in_background


def test_the_child_answers_from_one_thread():
    with in_background(os.getenv, "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS") as outcome:
        assert outcome() == "1"


def test_a_refusal_and_a_fault_both_reach_the_caller():
    with in_background(brain_mask, Image(np.zeros((4, 4, 4)), np.eye(4))) as outcome, pytest.raises(Refusal) as raised:
        outcome()
    assert raised.value.findings[0].code == "unusable_t1"
    with in_background(int, "x") as outcome, pytest.raises(RuntimeError, match="invalid literal"):
        outcome()
