"""Events files: as people save them, and as each paradigm needs them."""

import numpy as np
import pytest

from pipeline.findings import UsageError
from pipeline.functional.events import Event, read_timing
from pipeline.functional.maps.model import check_timing

CLEAN = "onset\tduration\ttrial_type\n0.5\t16\tleft\n16.5\t15.5\tright\n32\t16\trest\n"
TIMES_S = np.arange(1.0, 200, 2)


@pytest.fixture
def read(tmp_path):
    def read(text, paradigm, encoding="utf-8"):
        (tmp_path / "events.tsv").write_bytes(text.encode(encoding))
        return read_timing(tmp_path / "events.tsv", paradigm)

    return read


def rows(header, *lines):
    return "\n".join([header, *(",".join(map(str, line)) for line in lines)])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN.replace("\t", ";").replace(".", ",").replace("\n", "\r\n"), "utf-8-sig"),
        ("Run 1, dartboard\n\n" + CLEAN.upper().replace("\n", "\n\n"), "utf-16"),
        (
            "Condition,Duration (s),Onset (s)\nRVF,15.5,16.5\nLeftField,16,0.5\nFixation,n/a,32\nbutton_l,0,3",
            "ascii",
        ),
    ],
)
def test_a_file_as_people_save_it_gives_the_same_timing(read, text, encoding):
    assert read(text, "hemifield", encoding).events == (Event(0.5, 16, 180), Event(16.5, 15.5, 0))


def test_closed_eyes_are_rest(read):
    text = rows("onset,duration,trial_type", (0, 30, "eyes_closed"), (30, 20, "EyesOpen"), (50, 30, "EC"))
    assert read(text, "blocks").events == (Event(30, 20),)


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("angle", (45, 135, 225, 315)),
        ("trial_type", ("wedge_045", "wedge_135", "wedge_225", "wedge_315")),
        ("trial_type", ("upper right", "UpperLeft", "lower_left", "lower-right")),
    ],
)
def test_a_wedge_by_its_positions(read, column, cells):
    timing = read(rows(f"onset,duration,{column}", *((8 * n, 8, cell) for n, cell in enumerate(cells))), "wedge")
    assert timing.angles_are_known
    assert [event.degrees for event in timing.events] == [45, 135, 225, 315]


def test_a_wedge_by_its_turns_or_its_period(read):
    by_turn = read(rows("onset,duration,trial_type", *((24 * n, 24, f"turn {n}") for n in range(3))), "wedge")
    assert not by_turn.angles_are_known
    assert by_turn.events[24].onset_s == 24 and by_turn.events[24].degrees == by_turn.events[0].degrees
    assert read(rows("onset,duration,period", (0, 72, 24)), "wedge") == by_turn


@pytest.mark.parametrize(
    ("text", "paradigm", "cause"),
    [
        (CLEAN, "rings", "no paradigm called 'rings'"),
        (CLEAN.replace("onset", "time"), "blocks", "no column onset"),
        (CLEAN.replace("15.5", "-3"), "blocks", "line 3: duration"),
        (CLEAN.replace("right", "both"), "hemifield", "line 3: trial_type is 'both'"),
        (CLEAN.replace("right", "left"), "hemifield", "one hemifield only"),
        (rows("onset,duration,trial_type", (0, 30, "rest")), "blocks", "only rest"),
        (rows("onset,duration", (0, 2), (2, 2)), "wedge", "line 2: this is not a turn"),
        (rows("onset,duration", (0, 300)), "wedge", "one turn"),
        (rows("onset,duration,angle", (0, 8, 0), (8, 8, 2.1), (16, 8, 4.2)), "wedge", "in degrees"),
        (rows("onset,duration", (20000, 20000), (60000, 20000)), "blocks", "lie outside the BOLD series"),
        (rows("onset,duration,trial_type", (0, 30, "A"), (30, 20, "B"), (50, 30, "A")), "blocks", "no rest"),
    ],
)
def test_timing_that_cannot_be_used_is_named(read, text, paradigm, cause):
    with pytest.raises(UsageError, match=cause):
        check_timing(read(text, paradigm), TIMES_S)


def test_a_run_that_ends_before_its_stimuli_is_marked(read):
    timing = read(rows("onset,duration", *((30 + 50 * n, 20) for n in range(6))), "blocks")
    assert [finding.code for finding in check_timing(timing, TIMES_S)] == ["events_outside_run"]
