"""Analyses one recording in a child process, and keeps its measures and findings for the table."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from consult_node.cohort.folder import RECORDINGS, CohortFolder, hash_inputs
from consult_node.cohort.recordings.finding import BoldFiles
from consult_node.cohort.summary.outcome import RecordingOutcome
from consult_node.functional.eeg.files import EegFiles
from consult_node.runtime.extras import require_extra
from pipeline.findings import Refusal
from pipeline.io.bids import inherited_files
from pipeline.runtime.atomic import write_atomically
from pipeline.runtime.progress import Progress
from pipeline.side import Side

ANALYSE = f"{__name__}:analyse"


@dataclass(frozen=True)
class Recording:
    """One study's EEG or BOLD run, and where its result goes."""

    folder: CohortFolder
    study: str
    key: str  # begins the names of its columns
    files: BoldFiles | EegFiles
    fingerprint: str

    @property
    def name(self) -> str:
        """The name of its log and its stamp."""
        return f"{self.study}.{self.key}"

    @property
    def out(self) -> Path:
        """The folder of its result."""
        return self.folder.path / RECORDINGS / self.study / self.key

    def finished(self) -> RecordingOutcome | None:
        """Return its outcome if that was made from the same files, or None if it must be run."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            stamp = json.loads(self.folder.stamp(self.name).read_bytes())
            if stamp["fingerprint"] == self.fingerprint and self.out.is_dir():
                return RecordingOutcome({self.key: stamp["measures"]}, tuple(stamp["findings"]))
        return None


def fingerprint(files: BoldFiles | EegFiles) -> str:
    """Return a hash of the version, the choice of files, and the size and time of each that the job may read."""
    chosen = [value for value in vars(files).values() if isinstance(value, Path)]
    # BrainVision keeps a recording in three files, so an EEG's whole folder counts.
    read = [*chosen, *inherited_files(files.bold, ".json")] if isinstance(files, BoldFiles) else [chosen[0].parent]
    return hash_inputs(tuple(path.name for path in chosen), read)


def analyse(recording: Recording, progress: Progress) -> None:
    """Write the recording's result and its stamp. A refusal is a result. Raises `UsageError` if a file is wrong."""
    files = recording.files
    try:
        if isinstance(files, BoldFiles):
            from consult_node.functional.bold import run_fmri

            document = run_fmri(files.t1, files.bold, files.events, files.paradigm, recording.out)
            measures = {_side_last(key): value for key, value in document["measures"].items()}
        else:
            require_extra("eeg")
            from consult_node.functional.eeg.analysis import run_eeg

            document = run_eeg(files, recording.out)
            measures = _eeg_measures(document)
        findings = document["findings"]
    except Refusal as refusal:
        measures, findings = {}, [asdict(finding) for finding in refusal.findings]
    said = [f"{finding['severity']}: {recording.key}: {finding['message']}" for finding in findings]
    stamp = {"fingerprint": recording.fingerprint, "measures": measures, "findings": said}
    write_atomically(recording.folder.stamp(recording.name), json.dumps(stamp).encode())


def _side_last(key: str) -> str:
    """Return a key such as `lgn_left_ml` as `lgn_ml_left`, which the table puts in that side's row."""
    return re.sub(r"(_left|_right)(_.+)", r"\2\1", key)


def _eeg_measures(document: Mapping[str, Any]) -> dict[str, Any]:
    """Return the figures by side and for both. As published, a person without an alpha peak is left out."""
    if document["peak_frequency_hz"] is None:
        return {}
    both = {key: value for key, value in document.items() if key.startswith(("peak_", "alpha_"))}
    return {side.value: document[side] for side in Side} | {"both": both}
