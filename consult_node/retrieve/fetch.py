"""Fetches the series of a study that are wanted, and makes sure that each has come whole."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

from consult_node.network.scu import Unreachable
from consult_node.retrieve import catalogue
from consult_node.retrieve.archives.interface import Archive, RequestFailed
from consult_node.retrieve.catalogue import ListedInstance, ListedSeries, ListedStudy
from consult_node.store.ledger.pulls import WHOLE_STUDY, Progress
from dicom_profiles.intake import Header
from dicom_profiles.intake.parsing.reading import MR_CLASSES

# Images, segmentations that may name ROIs, and rejection notes. A source may also leave the modality out.
MODALITIES = ("MR", "SEG", "KO", "")
# A study that has grown again after this many rounds is still arriving at the source.
MAX_ROUNDS = 3


class Holdings(Protocol):
    """What has arrived of the study that is being fetched."""

    def uids(self, series_uid: str) -> set[str]:
        """Return the SOP Instance UIDs of a series, or of all series for `WHOLE_STUDY`."""

    def header(self, instance_uid: str) -> Header | None:
        """Return the header of an instance, or None if it has not arrived."""


@dataclass(frozen=True)
class Fetch:
    """One attempt to fetch a study."""

    archive: Archive
    study_uid: str
    holdings: Holdings
    is_wanted: Callable[[Header], bool]  # whether a series that has this image may be of use
    progress: Progress  # carried over from earlier attempts, and changed in place
    checkpoint: Callable[[], None]  # called before each series, and may raise to end the attempt

    def run(self) -> None:
        """Fetch until the source lists nothing more. Raises `Unreachable` if anything may be missing."""
        for _ in range(MAX_ROUNDS):
            due = [one for one in self._candidates() if self.progress.settled.get(one.uid) != one.instances]
            self.progress.lacking = {one.uid: one.instances for one in due}
            if not due:
                return
            for series in due:
                self.checkpoint()
                self._fetch(series)
                self.progress.settled[series.uid] = self.progress.lacking.pop(series.uid)
        raise RequestFailed("the study is still growing there")

    def _candidates(self) -> list[ListedSeries]:
        """Return the series that may be wanted. If the source cannot list them all, the study stands for them."""
        study = self._study()
        with suppress(RequestFailed):
            listing = catalogue.list_series(self.archive, study)
            if listing.entries and not listing.is_cut_short:
                return [series for series in listing.entries if series.modality in MODALITIES]
        return [ListedSeries(WHOLE_STUDY, 0, "", study.instances)]

    def _study(self) -> ListedStudy:
        if not (found := catalogue.list_studies(self.archive, "StudyInstanceUID", self.study_uid).entries):
            raise RequestFailed("it no longer lists the study")
        return found[0]

    def _fetch(self, series: ListedSeries) -> None:
        listed: list[ListedInstance] = []
        if series.uid != WHOLE_STUDY:
            with suppress(Unreachable):  # not every source serves single instances, and the whole series will do
                listed = catalogue.list_instances(self.archive, self.study_uid, series.uid)
                if self._is_of_no_use(series, listed):
                    return
        name = "the study" if series.uid == WHOLE_STUDY else f"series {series.number or series.uid}"
        try:
            sent = self.archive.retrieve(*filter(None, (self.study_uid, series.uid)))
        except Unreachable as error:
            raise RequestFailed(f"{name} did not come whole: {error}") from None
        held = self.holdings.uids(series.uid)
        expected = max(series.instances, sent, len(held | {one.uid for one in listed}), 1)
        if len(held) < expected:
            raise RequestFailed(f"it reported success, but {len(held)} of the {expected} instances of {name} came")

    def _is_of_no_use(self, series: ListedSeries, listed: list[ListedInstance]) -> bool:
        """Judge a series by its first and middle image. What a query returns cannot tell a T1 from a FLAIR."""
        images = [one.uid for one in listed if one.sop_class in (*MR_CLASSES, "")]
        samples = dict.fromkeys([images[0], images[len(images) // 2]] if images else [])
        if not samples or len(samples) >= max(series.instances, len(listed)):
            return False
        for uid in samples:
            self.archive.retrieve(self.study_uid, series.uid, uid)
            header = self.holdings.header(uid)
            if header is None or self.is_wanted(header):
                return False
        return True
