"""Finds the files behind what a user names: folders in any layout, single files and zip archives."""

import lzma
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from dicom_profiles.intake.parsing import limits
from pipeline.findings import Refusal, UsageError, refused

_ZIP_MARK = b"PK\x03\x04"
_TAR_SUFFIXES = (".tar", ".tgz", ".tar.gz", ".tar.xz", ".tar.bz2", ".7z", ".rar")


def find_files(inputs: Sequence[Path], workdir: Path) -> list[Path]:
    """Every file once, with archives unpacked under `workdir`."""
    for path in inputs:
        if not path.exists():
            raise UsageError(f"{path} does not exist.")
        if path.is_file() and path.name.lower().endswith(_TAR_SUFFIXES):
            raise UsageError(f"{path} is an archive other than zip. Unpack it first.")
    finder = _Finder(workdir)
    try:
        for path in inputs:
            for file in _files_under(path):
                finder.add(file, depth=0, named=file == path)
    except PermissionError as error:
        raise UsageError(f"{error.filename} cannot be opened: permission is denied.") from error
    return finder.files


def _files_under(path: Path) -> Iterator[Path]:
    """Follows links, each folder once. Pipes, devices and broken links are passed over."""
    pending, seen = [path], set()
    while pending:
        path = pending.pop()
        if path.is_file():
            yield path
        elif path.is_dir() and (real := os.path.realpath(path)) not in seen:
            seen.add(real)
            pending += sorted(path.iterdir(), reverse=True)


class _Finder:
    def __init__(self, workdir: Path) -> None:
        self.files: list[Path] = []
        self._workdir = workdir
        self._unzipped_bytes = 0

    def add(self, path: Path, depth: int, named: bool = False) -> None:
        if not _is_zip(path):
            self._check_count(1)
            self.files.append(path)
            return
        try:
            members = self._unzip(path, depth + 1)
        # An archive that only lies in a folder may be anything. If the study needs it, that shows as a refusal.
        except RuntimeError as error:
            if named:
                raise UsageError(f"{path} is encrypted, or packed by an unusual method. Unpack it first.") from error
        except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, ValueError) as error:
            if named:
                raise Refusal(
                    refused("damaged_file", "The zip archive is cut short or corrupt. Export it again.")
                ) from error
        else:
            for member in members:
                self.add(member, depth + 1)

    def _unzip(self, path: Path, depth: int) -> list[Path]:
        if depth > limits.MAX_ZIP_DEPTH:
            raise _too_large(f"Zip archives are nested more than {limits.MAX_ZIP_DEPTH} deep")
        self._workdir.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="unzipped-", dir=self._workdir))
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            self._check_count(len(members))
            self._check_sizes([member.file_size for member in members], folder)
            # Numbered, so that no name in the archive becomes a path. zipfile stops at each declared size.
            targets = [folder / f"{index:06}" for index in range(len(members))]
            for member, target in zip(members, targets, strict=True):
                with archive.open(member) as source, target.open("wb") as sink:
                    shutil.copyfileobj(source, sink)
        return targets

    def _check_count(self, further: int) -> None:
        if len(self.files) + further > limits.MAX_INSTANCES:
            raise _too_large(f"There are more than {limits.MAX_INSTANCES:,} files")

    def _check_sizes(self, sizes: list[int], folder: Path) -> None:
        self._unzipped_bytes += sum(sizes)
        if max(sizes, default=0) > limits.MAX_INSTANCE_BYTES:
            raise _too_large(f"A file in a zip archive is larger than {limits.MAX_INSTANCE_BYTES / limits.GIB:g} GiB")
        if self._unzipped_bytes > limits.MAX_UNZIPPED_BYTES:
            raise _too_large(f"The zip archives unpack to more than {limits.MAX_UNZIPPED_BYTES / limits.GIB:g} GiB")
        if sum(sizes) > shutil.disk_usage(folder).free:
            raise UsageError(f"A zip archive unpacks to more than the free space in {self._workdir}.")


def _is_zip(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(132)
    return start.startswith(_ZIP_MARK) and not start.endswith(b"DICM")  # a DICOM preamble may hold anything


def _too_large(what: str) -> Refusal:
    return Refusal(refused("too_large", f"{what}, which is the limit. Give one study's T1 and diffusion alone."))
