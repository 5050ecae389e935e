"""Finds the input files in folders of any layout, and unpacks zip archives for `run` and for the node's uploads."""

import lzma
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import BinaryIO

from dicom_profiles.intake.parsing import limits
from pipeline.findings import Refusal, UsageError, refused

_ZIP_MARK = b"PK\x03\x04"
_TAR_SUFFIXES = (".tar", ".tgz", ".tar.gz", ".tar.xz", ".tar.bz2", ".7z", ".rar")


@dataclass(frozen=True)
class UnpackLimits:
    """The maxima for all the files and archives of one study together."""

    files: int
    file_bytes: float  # of one file in an archive
    total_bytes: float  # unpacked; a nested archive counts, and so do its contents
    depth: int  # 1 allows no archive inside an archive
    reserved_bytes: float = 0  # must stay free on the disk


class Limit(Enum):
    """The limits that collecting files can exceed."""

    FILES = auto()
    FILE_BYTES = auto()
    TOTAL_BYTES = auto()
    DEPTH = auto()
    FREE_DISK = auto()


class LimitExceeded(Exception):
    """The input exceeds `limit`. The caller words the message, since it knows where the limit is set."""

    def __init__(self, limit: Limit) -> None:
        super().__init__(limit)
        self.limit = limit


class DamagedZip(Exception):
    """The file is not a zip archive, or is truncated or corrupt."""


class UnsupportedZip(Exception):
    """The zip archive is encrypted, or compressed by a method that Python does not read."""


def find_files(inputs: Sequence[Path], workdir: Path) -> list[Path]:
    """Return the files in `inputs`, which are folders, files or zip archives. Archives are unpacked under `workdir`.

    Raises `UsageError` if an input cannot be opened or unpacked, and `Refusal` if an archive that is named in
    `inputs` is damaged or the study exceeds a limit.
    """
    for path in inputs:
        if not path.exists():
            raise UsageError(f"{path} does not exist.")
        if path.is_file() and path.name.lower().endswith(_TAR_SUFFIXES):
            raise UsageError(f"{path} is an archive other than zip. Unpack it first.")
    maxima = UnpackLimits(
        limits.MAX_INSTANCES, limits.MAX_INSTANCE_BYTES, limits.MAX_UNZIPPED_BYTES, limits.MAX_ZIP_DEPTH
    )
    collector = FileCollector(workdir, maxima)
    try:
        for path in inputs:
            if path.is_file() and _is_zip(path):
                collector.add_archive(path)
            else:
                for file in _files_under(path):
                    collector.add(file)
    except PermissionError as error:
        raise UsageError(f"{error.filename} cannot be opened: permission is denied.") from error
    except UnsupportedZip as error:
        raise UsageError(f"{path} is encrypted, or packed by an unusual method. Unpack it first.") from error
    except DamagedZip as error:
        raise Refusal(refused("damaged_file", "The zip archive is cut short or corrupt. Export it again.")) from error
    except LimitExceeded as exceeded:
        if exceeded.limit is Limit.FREE_DISK:
            raise UsageError(f"A zip archive unpacks to more than the free space in {workdir}.") from None
        raise _too_large(exceeded.limit, maxima) from None
    return collector.files


class FileCollector:
    """Gathers paths in `files`, and replaces each zip archive by its contents, which it unpacks under `workdir`."""

    def __init__(self, workdir: Path, maxima: UnpackLimits) -> None:
        self.files: list[Path] = []
        self.unreadable_archives = 0
        self._workdir, self._maxima = workdir, maxima
        self._unzipped_bytes = 0

    def add(self, path: Path, depth: int = 0) -> None:
        """Add a file that lies inside `depth` archives, or its contents if it is an archive. Raises `LimitExceeded`.

        An archive that cannot be read is counted and skipped whole, since it may have nothing to do with the study.
        If the study needs it, the missing series leads to a refusal.
        """
        if not _is_zip(path):
            self._check_count(1)
            self.files.append(path)
            return
        try:
            self.add_archive(path, depth)
        except (DamagedZip, UnsupportedZip):
            self.unreadable_archives += 1

    def add_archive(self, source: Path | BinaryIO, depth: int = 0) -> None:
        """Add an archive's contents. Raises `DamagedZip`, `UnsupportedZip` or `LimitExceeded`."""
        try:
            members = self._unzip(source, depth + 1)
        except RuntimeError as error:
            raise UnsupportedZip from error
        except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, ValueError) as error:
            raise DamagedZip from error
        for member in members:
            self.add(member, depth + 1)

    def _unzip(self, source: Path | BinaryIO, depth: int) -> list[Path]:
        if depth > self._maxima.depth:
            raise LimitExceeded(Limit.DEPTH)
        self._workdir.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="unzipped-", dir=self._workdir))
        with zipfile.ZipFile(source) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            self._check_count(len(members))
            self._check_sizes([member.file_size for member in members], folder)
            # Numbered, so that no name in the archive becomes a path. zipfile stops at each declared size.
            targets = [folder / f"{index:06}" for index in range(len(members))]
            for member, target in zip(members, targets, strict=True):
                with archive.open(member) as packed, target.open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
        return targets

    def _check_count(self, new_files: int) -> None:
        if len(self.files) + new_files > self._maxima.files:
            raise LimitExceeded(Limit.FILES)

    def _check_sizes(self, sizes: list[int], folder: Path) -> None:
        self._unzipped_bytes += sum(sizes)
        if max(sizes, default=0) > self._maxima.file_bytes:
            raise LimitExceeded(Limit.FILE_BYTES)
        if self._unzipped_bytes > self._maxima.total_bytes:
            raise LimitExceeded(Limit.TOTAL_BYTES)
        if sum(sizes) + self._maxima.reserved_bytes > shutil.disk_usage(folder).free:
            raise LimitExceeded(Limit.FREE_DISK)


def _files_under(path: Path) -> Iterator[Path]:
    """Yield the files under a path. Links are followed; pipes, devices and broken links are skipped."""
    pending, seen = [path], set()
    while pending:
        path = pending.pop()
        if path.is_file():
            yield path
        elif path.is_dir() and (real := os.path.realpath(path)) not in seen:
            seen.add(real)
            pending += sorted(path.iterdir(), reverse=True)


def _is_zip(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(132)
    return start.startswith(_ZIP_MARK) and not start.endswith(b"DICM")  # a DICOM preamble may hold anything


def _too_large(limit: Limit, maxima: UnpackLimits) -> Refusal:
    what = {
        Limit.FILES: f"There are more than {maxima.files:,} files",
        Limit.FILE_BYTES: f"A file in a zip archive is larger than {maxima.file_bytes / limits.GIB:g} GiB",
        Limit.TOTAL_BYTES: f"The zip archives unpack to more than {maxima.total_bytes / limits.GIB:g} GiB",
        Limit.DEPTH: f"Zip archives are nested more than {maxima.depth} deep",
    }[limit]
    return Refusal(refused("too_large", f"{what}, which is the limit. Give one study's T1 and diffusion alone."))
