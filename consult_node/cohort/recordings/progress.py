"""Keeps track of a batch's recordings: which must be run, and what each has given."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from consult_node.cohort.folder import WORK, CohortFolder
from consult_node.cohort.members import Member
from consult_node.cohort.recordings.finding import find_recordings
from consult_node.cohort.recordings.job import Recording, fingerprint
from consult_node.cohort.summary.outcome import NOT_RUN, RecordingOutcome, Unfinished
from consult_node.runtime.child import End, Outcome


class Recordings:
    """The BOLD runs and EEG of a cohort's BIDS sessions."""

    def __init__(self, members: Iterable[Member], folder: CohortFolder, tasks: Mapping[str, str]) -> None:
        self._notes: dict[str, RecordingOutcome] = {}
        self._outcomes: dict[Recording, RecordingOutcome | None] = {}
        for member in (member for member in members if member.bids):
            found, notes = find_recordings(member.path, tasks)
            if notes:
                self._notes[member.name] = RecordingOutcome(findings=tuple(f"note: {one.message}" for one in notes))
            for key, files in found.items():
                recording = Recording(folder, member.name, key, files, fingerprint(files))
                self._outcomes[recording] = recording.finished()

    def waiting(self) -> list[Recording]:
        """Return the recordings that have no outcome yet."""
        return [recording for recording, outcome in self._outcomes.items() if outcome is None]

    def ended(self, recording: Recording, outcome: Outcome) -> None:
        """Take note of how a recording's job ended."""
        log = f"The job failed: {outcome.detail or outcome.end}. See {WORK}/{recording.name}.log."
        failure = f"{Unfinished.FAILED}: {recording.key}: {outcome.detail if outcome.end is End.USAGE else log}"
        self._outcomes[recording] = recording.finished() or RecordingOutcome(findings=(failure,))

    def by_study(self) -> dict[str, RecordingOutcome]:
        """Return what the recordings add to the rows of each study that has some."""
        studies = defaultdict(RecordingOutcome, self._notes)
        for recording, outcome in self._outcomes.items():
            pending = f"{NOT_RUN.status}: {recording.key}: {NOT_RUN.message}"
            studies[recording.study] += outcome or RecordingOutcome(findings=(pending,))
        return dict(studies)

    def describe(self) -> str | None:
        """Return a line that counts the recordings with and without measures, or None if the cohort has none."""
        if not (self._outcomes or self._notes):
            return None
        measured = sum(bool(outcome and any(outcome.measures.values())) for outcome in self._outcomes.values())
        unused = sum(len(notes.findings) for notes in self._notes.values())
        return (
            f"BOLD and EEG: {measured} measured, {len(self._outcomes) - measured} without measures, {unused} not used"
        )
