"""Stores objects in each profile's folder, and keeps a fault in one profile from the others."""

import errno
import logging
import os
import shutil
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from pydicom import Dataset

from dicom_profiles.outputs.headers.encoding import Encoder
from dicom_profiles.outputs.headers.study import save
from dicom_profiles.outputs.navigation.dicomdir import write_dicomdir
from dicom_profiles.outputs.objects.captures import compressed
from dicom_profiles.outputs.once import Once
from dicom_profiles.outputs.profiles import CAPTURE_KINDS, CannotWrite, ObjectKind, Profile
from pipeline.findings import Finding, note

log = logging.getLogger(__name__)


class ProfileFolder:
    """The folder of one profile. Folders that share `stored` share the file of each object that they both hold."""

    def __init__(self, profile: Profile, path: Path, stored: Once) -> None:
        self.profile, self._path, self._stored = profile, path, stored
        self._written: dict[Path, Dataset] = {}
        self._cause = ""

    @property
    def files(self) -> list[Path]:
        """Return the objects that are whole on disk, or none if the profile has failed."""
        return [] if self._cause else sorted(self._written)

    def add(self, kind: ObjectKind, build: Callable[[], Iterable[Dataset]]) -> None:
        """Store the objects that `build` returns, apart from those that are stored already."""
        encoder = Encoder()
        with self._surviving():
            for index, dataset in enumerate(() if self._cause else build(), 1):
                self._store(kind, index, dataset, encoder)

    def finish(self) -> Finding | None:
        """Add any DICOMDIR. If the profile has failed, remove its folder and return the finding that says so."""
        if self.profile.dicomdir and not self._cause:
            with self._surviving():
                write_dicomdir(self._path, {path: self._written[path] for path in self.files})
        if not self._cause:
            return None
        shutil.rmtree(self._path, ignore_errors=True)
        # A note, because the tracts are no less certain, and a review would hold back the other profiles.
        return note("profile_failed", f"Nothing was written for the profile '{self.profile.name}': {self._cause}.")

    def _store(self, kind: ObjectKind, index: int, dataset: Dataset, encoder: Encoder) -> None:
        # On media a name has at most eight capitals and digits, and no extension.
        name = f"S{dataset.SeriesNumber}/I{index:04}" if self.profile.dicomdir else f"{kind}/{index:04}.dcm"
        path = self._path / name
        if path in self._written:
            return
        compress = self.profile.compress and kind in CAPTURE_KINDS
        first = self._stored((dataset.SOPInstanceUID, compress), partial(_save, dataset, path, compress, encoder))
        if first != path:
            _link(first, path)
        self._written[path] = dataset

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except CannotWrite as error:
            self._cause = str(error)
        except Exception as error:
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
                raise  # no fault of one profile, and the whole job can be tried again
            # A library's message may quote the header, so only its type and place are kept.
            place = "".join(traceback.format_tb(error.__traceback__))
            log.error("The profile %s failed at:\n%s", self.profile.name, place)
            self._cause = f"an internal fault ({type(error).__name__}); the log has the details"


def _save(dataset: Dataset, path: Path, compress: bool, encoder: Encoder) -> Path:
    save(compressed(dataset) if compress else dataset, path, encoder)
    if dataset.Modality == "MR":
        # These pixels are most of the outputs' memory, and any other profile gets a link to the file.
        del dataset.PixelData
    return path


def _link(first: Path, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(first, path)
    except OSError:  # FAT and some network shares have no hard links
        shutil.copyfile(first, path)
