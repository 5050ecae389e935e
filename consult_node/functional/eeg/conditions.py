"""Finds when the eyes were closed and when they were open, from two files, annotations or an events file."""

import math
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from consult_node.functional.eeg.files import CLOSED, CONDITIONS, OPEN, EegFiles, condition_of
from consult_node.functional.eeg.recording import RATE_HZ, read_recording
from pipeline.findings import UsageError
from pipeline.io.tables import read_table

# An event shorter than this only marks a change, and lasts until the next.
MARKER_S = 1.0
# The eyes take a moment to follow the cue, and their movement is an artefact.
SETTLING_S = 1.0


@dataclass(frozen=True, eq=False)
class Session:
    """The recording, and for each condition the samples that belong to it."""

    raw: mne.io.BaseRaw
    samples: dict[str, np.ndarray]


@dataclass(frozen=True)
class _Event:
    onset_s: float
    duration_s: float
    label: str


def read_session(files: EegFiles) -> Session:
    """Return the recording and its conditions. Raises `UsageError` if they are unclear, and as `read_recording`."""
    if files.recording is None:
        assert files.closed and files.open
        return _join(read_recording(files.closed), read_recording(files.open))
    raw = read_recording(files.recording)
    events = _read_events(files.events) if files.events else _annotations(raw)
    samples = _samples(events, files, raw.n_times)
    return Session(raw, {condition: mask & _unspoilt(raw) for condition, mask in samples.items()})


def _join(closed: mne.io.BaseRaw, opened: mne.io.BaseRaw) -> Session:
    common = [name for name in closed.ch_names if name in opened.ch_names]
    if not common:
        raise UsageError("The two recordings have no electrode in common.")
    parts = [raw.get_data(common) for raw in (closed, opened)]
    if np.array_equal(*parts) and parts[0].any():
        raise UsageError("The recordings with eyes closed and open are the same. Give one of each.")
    joined = mne.io.RawArray(np.hstack(parts), closed.reorder_channels(common).info)
    usable, is_closed = np.r_[_unspoilt(closed), _unspoilt(opened)], np.arange(joined.n_times) < closed.n_times
    return Session(joined, {CLOSED: usable & is_closed, OPEN: usable & ~is_closed})


def _annotations(raw: mne.io.BaseRaw) -> list[_Event]:
    return [_Event(one["onset"] - raw.first_time, one["duration"], one["description"]) for one in raw.annotations]


def _read_events(path: Path) -> list[_Event]:
    label_names = ("trial_type", "condition", "label", "description", "value")
    table = read_table(path, required=(("onset", "onset_s"), label_names))
    column = next((name for name in ("duration", "duration_s") if name in table.columns), None)
    durations = table.numbers(column, allow_missing=True) if column else [0.0] * len(table.lines)
    return list(map(_Event, table.numbers("onset"), durations, table.text("trial_type")))


def _samples(events: list[_Event], files: EegFiles, count: int) -> dict[str, np.ndarray]:
    given = {CLOSED: files.closed_label, OPEN: files.open_label}
    cues = [(event, name) for event in events for name in CONDITIONS if _is_cue(event.label, name, given[name])]
    if lacking := [condition for condition in CONDITIONS if condition not in {name for _, name in cues}]:
        labels = ", ".join(sorted({event.label for event in events if event.label})[:12]) or "none"
        raise UsageError(
            f"No event marks eyes {' or '.join(lacking)}. The labels are: {labels}. Name them with --closed-label and "
            "--open-label, give --events, or give two files with --closed and --open."
        )
    cues.sort(key=lambda cue: cue[0].onset_s)
    times_s, samples = np.arange(count) / RATE_HZ, {name: np.zeros(count, bool) for name in CONDITIONS}
    if cues[-1][0].onset_s > times_s[-1] + MARKER_S:
        raise UsageError(
            f"An event starts at {cues[-1][0].onset_s:g} s, but the EEG ends at {times_s[-1]:.0f} s. "
            "Give onsets in seconds from its start, and check that the recording is whole."
        )
    for event, name in cues:
        change_s = next((e.onset_s for e, other in cues if other != name and e.onset_s >= event.onset_s), math.inf)
        end_s = event.onset_s + event.duration_s if event.duration_s >= MARKER_S else change_s
        if end_s > change_s + SETTLING_S or change_s == event.onset_s:
            raise UsageError(f"The events have the eyes both closed and open at {change_s:g} s. Correct them.")
        samples[name] |= (times_s >= event.onset_s) & (times_s < min(end_s, change_s))
    for mask in samples.values():
        for start in np.flatnonzero(np.diff(mask.astype(int), prepend=0) > 0):
            mask[start : start + int(SETTLING_S * RATE_HZ)] = False
    return samples


def _is_cue(label: str, condition: str, given: str | None) -> bool:
    if given is None:
        return condition_of(label) == condition and not label.casefold().startswith("bad")
    whole = "".join(label.casefold().split())  # BrainVision writes "Stimulus/S  1"
    return "".join(given.casefold().split()) in (whole, whole.rpartition("/")[2])


def _unspoilt(raw: mne.io.BaseRaw) -> np.ndarray:
    """Return which samples lie outside the stretches that are annotated as bad."""
    usable = np.ones(raw.n_times, bool)
    for event in _annotations(raw):
        if event.label.casefold().startswith("bad"):
            usable &= (raw.times < event.onset_s) | (raw.times > event.onset_s + event.duration_s)
    return usable
