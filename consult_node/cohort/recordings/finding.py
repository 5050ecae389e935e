"""Finds the BOLD runs and the EEG of a BIDS session, and the paradigm of each run."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from consult_node.functional.eeg.files import CLOSED, OPEN, SUFFIXES, EegFiles, condition_of, events_beside
from pipeline.findings import Finding, note
from pipeline.io.bids import inherited_files, session_images, session_t1

EEG = "eeg"
# Words in a task's label that name its paradigm. A motor task has left and right blocks too, so events cannot.
PARADIGM_WORDS = {
    "hemifield": "hemifield",
    "wedge": "wedge|polar",
    "blocks": "^blocks?$|visual|checker|flicker|eyes",
}


@dataclass(frozen=True)
class BoldFiles:
    """One BOLD run, and what its analysis needs."""

    t1: Path
    bold: Path
    events: Path
    paradigm: str


def find_recordings(session: Path, tasks: Mapping[str, str]) -> tuple[dict[str, BoldFiles | EegFiles], list[Finding]]:
    """Return the session's recordings by the name of their columns, and a note on each that is not used.

    `tasks` gives the paradigm of task labels whose words do not. Of repeated runs the last is used.
    """
    notes: list[Finding] = []
    found: dict[str, BoldFiles | EegFiles] = {}
    for run in _bold_runs(session, tasks, notes):
        if isinstance(earlier := found.get(f"fmri.{run.paradigm}"), BoldFiles):
            notes.append(_unused(earlier.bold, "a later run has the same paradigm"))
        found[f"fmri.{run.paradigm}"] = run
    if eeg := _eeg(session, notes):
        found[EEG] = eeg
    return found, notes


def _bold_runs(session: Path, tasks: Mapping[str, str], notes: list[Finding]) -> Iterator[BoldFiles]:
    for bold in session_images(session / "func", "bold"):
        task, events = _entity(bold, "task").casefold(), inherited_files(bold, ".tsv", "events")
        named = (paradigm for paradigm, words in PARADIGM_WORDS.items() if re.search(words, task))
        if not (paradigm := tasks.get(task) or next(named, None)):
            notes.append(_unused(bold, f"its task is not known to be visual. If it is, give --task {task}=PARADIGM"))
        elif not events:
            notes.append(_unused(bold, "it has no events.tsv"))
        elif not (t1 := session_t1(session)):
            notes.append(_unused(bold, "its session has no T1"))
        else:
            yield BoldFiles(t1, bold, events[-1], paradigm)


def _eeg(session: Path, notes: list[Finding]) -> EegFiles | None:
    files = [file for file in (session / EEG).glob("sub-*_eeg.*") if file.suffix.lower() in SUFFIXES]
    files.sort(key=lambda file: (len(file.name), file.name))  # run-10 follows run-9
    by_condition = {_condition(file): file for file in files}
    at_rest = [file for file in files if re.search("rest|eyes|alpha|eceo|eoec", _entity(file, "task").casefold())]
    whole = [file for file in at_rest or files if _condition(file) is None]
    if CLOSED in by_condition and OPEN in by_condition:
        chosen = EegFiles(closed=by_condition[CLOSED], open=by_condition[OPEN])
    elif whole:
        chosen = EegFiles(whole[-1], events=events_beside(whole[-1]))
    else:
        notes += [_unused(file, "alpha needs both eyes closed and eyes open") for file in files]
        return None
    used = (chosen.recording, chosen.closed, chosen.open)
    notes += [_unused(file, "another recording serves") for file in files if file not in used]
    return chosen


def _condition(file: Path) -> str | None:
    return condition_of(f"{_entity(file, 'task')} {_entity(file, 'acq')}")


def _entity(file: Path, key: str) -> str:
    match = re.search(f"_{key}-([^_]+)", file.name)
    return match[1] if match else ""


def _unused(file: Path, cause: str) -> Finding:
    return note("recording_unused", f"{file.name.partition('_')[2]} was not used: {cause}.")
