import json
import sys
import tarfile

import numpy as np
import pytest

from consult_node.cli.research.eeg import eeg
from consult_node.functional.eeg.analysis import run_eeg
from consult_node.functional.eeg.files import EegFiles, condition_of
from pipeline.findings import Refusal, UsageError
from tests.consult_node.functional.eeg.simulated import BLOCKS, NAMES, RATE_HZ, signals, write_brainvision
from tests.support.needs import shared


@pytest.fixture
def analyse(tmp_path, monkeypatch):
    monkeypatch.setattr("consult_node.functional.eeg.analysis.plot_spectra", lambda *_: None)  # the slowest step

    def run(data, files=None, **written):
        recording = write_brainvision(tmp_path / "one.vhdr", data, **written)
        return run_eeg(EegFiles(recording, **files or {}), tmp_path / "out")

    return run


def codes(summary):
    return [finding["code"] for finding in summary["findings"]]


def test_the_real_eeg_peaks_at_ten_hertz_with_far_more_alpha_when_closed(tmp_path):
    with tarfile.open(shared("studies/functional.tar.xz"), "r|xz") as archive:
        for member in archive:
            if member.name.endswith(".edf"):
                archive.extract(member, tmp_path, filter="data")
            if len(list(tmp_path.glob("*/eeg/*"))) == 2:
                break
    closed, opened = sorted(tmp_path.glob("*/eeg/*"))
    eeg(tmp_path / "out", opened=opened, closed=closed)
    summary = json.loads((tmp_path / "out/eeg.json").read_text())
    for figures in (summary, summary["left"], summary["right"]):
        assert figures["peak_frequency_hz"] == pytest.approx(10, abs=1) and figures["alpha_closed_to_open"] > 5
    assert summary["status"] == "ok" and summary["provenance"]["components"]["dropped"]
    assert (tmp_path / "out/eeg.png").stat().st_size


def test_a_simulated_rhythm_has_its_frequency_power_and_side(analyse):
    summary = analyse(signals(), names=[f"EEG {name.upper()}-REF" for name in NAMES])
    assert summary["peak_frequency_hz"] == pytest.approx(9.3, abs=0.1) and not summary["findings"]
    # A sine's power is half its amplitude squared. The reference takes the mean weight, 0.2, from each electrode.
    expected = np.mean((30 * (np.array([1, 0.7, 0.5]) - 0.2)) ** 2 / 2) * (1 - 0.2**2) / 5.1
    assert summary["left"]["alpha_mean_difference_uv2_hz"] == pytest.approx(expected, rel=0.1)
    assert summary["right"]["alpha_mean_difference_uv2_hz"] < expected / 4


@pytest.mark.parametrize("slope", [0, 1, 2])
def test_noise_has_no_peak(analyse, slope):
    summary = analyse(signals(alpha_uv=0, seed=slope, slope=slope))
    assert [part["peak_frequency_hz"] for part in (summary, summary["left"], summary["right"])] == [None] * 3
    assert codes(summary) == ["no_alpha_peak"]


def test_a_rhythm_below_the_band_is_no_peak_at_its_edge(analyse):
    assert analyse(signals(peak_hz=7.4))["peak_frequency_hz"] is None


def test_flat_and_noisy_electrodes_and_a_movement_are_left_out(analyse):
    data = signals()
    data[NAMES.index("Fz")] = np.nan
    data[NAMES.index("P4")] += np.random.default_rng(1).normal(0, 400, data.shape[1])
    data[-2:, 25 * RATE_HZ : 26 * RATE_HZ] += np.random.default_rng(2).normal(0, 3000, (2, RATE_HZ))
    summary = analyse(data)
    assert summary["provenance"]["interpolated"] == ["Fz", "P4"] and summary["alpha_closed_to_open"] > 5


def test_labels_and_an_events_file_serve_as_annotations_do(analyse, tmp_path):
    expected, coded = analyse(signals()), [(at, {"EC": "S  1", "EO": "S 11"}[label]) for at, _, label in BLOCKS]
    assert analyse(signals(), {"closed_label": "S1", "open_label": "s 11"}, markers=coded) == expected
    rows = "".join(f"{start},0;{length};{label}\n" for start, length, label in BLOCKS)
    (tmp_path / "events.csv").write_text(f"Rest\n\nOnset;Duration;Trial type\n{rows}")
    assert analyse(signals(), {"events": tmp_path / "events.csv"}, markers=[]) == expected
    with pytest.raises(UsageError, match="The labels are: Stimulus/S  1, Stimulus/S 11"):
        analyse(signals(), markers=coded)
    assert not (tmp_path / "out/eeg.json").exists()


@pytest.mark.parametrize(
    ("rows", "cause"), [("0,20,EC\n20000,15,EO", "in seconds"), ("0,40,EC\n20,15,EO", "both closed and open at 20 s")]
)
def test_impossible_events_are_named(analyse, tmp_path, rows, cause):
    (tmp_path / "events.csv").write_text(f"onset,duration,trial_type\n{rows}")
    with pytest.raises(UsageError, match=cause):
        analyse(signals(), {"events": tmp_path / "events.csv"})


def test_swapped_conditions_and_a_wrong_unit_ask_for_review(analyse):
    summary = analyse(signals() * 1000, {"closed_label": "EO", "open_label": "EC"})
    assert {"more_alpha_when_open", "implausible_power"} <= set(codes(summary)) and summary["status"] == "review"


@pytest.mark.parametrize(
    ("scale", "written", "code"),
    [
        (0, {}, "few_electrodes"),
        (1, {"names": [f"{name}-P3" for name in NAMES]}, "unknown_electrodes"),
        (1, {"names": [name.replace("O", "X").replace("P", "X") for name in NAMES]}, "no_posterior_electrodes"),
        (1, {"markers": [(0, "EC"), (66, "EO")]}, "eeg_too_short"),
    ],
)
def test_what_cannot_be_measured_is_refused(analyse, scale, written, code):
    with pytest.raises(Refusal) as refusal:
        analyse(signals() * scale, **written)
    assert refusal.value.findings[0].code == code


def test_wrong_calls_name_their_cause(tmp_path, monkeypatch):
    (tmp_path / "text.edf").write_text("Not an EEG.")
    with pytest.raises(UsageError, match="cannot be read as EEG"):
        eeg(tmp_path, tmp_path / "text.edf")
    with pytest.raises(UsageError, match="both --open and --closed"):
        eeg(tmp_path, closed=tmp_path / "text.edf")
    monkeypatch.setitem(sys.modules, "mne", None)
    with pytest.raises(UsageError, match=r"pip install 'consult-node\[eeg\]'"):
        eeg(tmp_path, tmp_path / "text.edf")


def test_conditions_are_known_by_their_words():
    labels = ("Comment/Eyes Closed", "restEO", "eyes_open", "New Segment/", "open or closed", "ECG")
    assert list(map(condition_of, labels)) == ["closed", "open", "open", None, None, None]
