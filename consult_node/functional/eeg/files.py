"""Names the files of one person's EEG. It needs no MNE, so that `batch` can look for them without the extra."""

import re
from dataclasses import dataclass
from pathlib import Path

SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif")
CLOSED, OPEN = CONDITIONS = ("closed", "open")
_WORDS = {CLOSED: r"\b(rest)?ec\b|close", OPEN: r"\b(rest)?eo\b|open"}


@dataclass(frozen=True)
class EegFiles:
    """Either one `recording` with both conditions, or one file for each."""

    recording: Path | None = None
    closed: Path | None = None
    open: Path | None = None
    events: Path | None = None  # in place of the recording's annotations
    closed_label: str | None = None  # of the events, where their words do not say
    open_label: str | None = None


def condition_of(label: str) -> str | None:
    """Return the condition that a label such as `EC`, `Comment/Eyes open` or `restEO` names, or None."""
    words = re.sub("(?<=[a-z])(?=[A-Z])|[^A-Za-z]", " ", label).casefold()
    named = [condition for condition in CONDITIONS if re.search(_WORDS[condition], words)]
    return named[0] if len(named) == 1 else None


def events_beside(recording: Path) -> Path | None:
    """Return the events file that BIDS, or a person, would keep beside this recording, or None."""
    stem = recording.stem.removesuffix("_eeg")
    candidates = (recording.with_name(f"{stem}_events{suffix}") for suffix in (".tsv", ".csv"))
    return next((path for path in candidates if path.is_file()), None)
