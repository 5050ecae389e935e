"""Takes a zipped study into the spool. No name in the archive is used."""

import lzma
import shutil
import zipfile
import zlib
from pathlib import Path
from typing import BinaryIO

from consult_node.config.model import GIB, MIB, Limits
from consult_node.receive.spool import Caller, Declined, Reason, Spool
from pipeline.findings import UsageError


def take_in_zip(source: Path | BinaryIO, who: str, spool: Spool, limits: Limits) -> tuple[list[int], int]:
    """Returns the study id of each instance, and how many files were passed over."""
    study_ids: list[int] = []
    try:
        with zipfile.ZipFile(source) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            _check_limits(members, limits)
            for member in members:
                incoming = spool.begin()
                with archive.open(member) as file:  # which never reads past the declared size
                    shutil.copyfileobj(file, incoming)
                try:
                    study_ids.append(spool.accept(incoming, Caller(who, "upload")))
                except Declined as declined:
                    if declined.reason is not Reason.UNREADABLE:
                        raise UsageError(f"{declined}.{_kept(study_ids)}") from None
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, UnicodeDecodeError):
        raise UsageError(f"The file is no zip archive, or a damaged one.{_kept(study_ids)}") from None
    except RuntimeError:
        raise UsageError(f"The zip archive is encrypted, or compressed in an unusual way.{_kept(study_ids)}") from None
    if not study_ids:
        raise UsageError("The zip archive holds no DICOM instances. Archives inside it are not opened.")
    return study_ids, len(members) - len(study_ids)


def _check_limits(members: list[zipfile.ZipInfo], limits: Limits) -> None:
    sizes = [member.file_size for member in members]
    if len(sizes) > limits.study_instances:
        raise UsageError(f"The zip archive has more files than limits.study_instances ({limits.study_instances}).")
    if max(sizes, default=0) > limits.instance_mib * MIB:
        raise UsageError(f"A file in the zip archive is larger than limits.instance_mib ({limits.instance_mib:g}).")
    if sum(sizes) > limits.zip_expanded_gib * GIB:
        raise UsageError(f"The zip archive expands past limits.zip_expanded_gib ({limits.zip_expanded_gib:g}).")


def _kept(study_ids: list[int]) -> str:
    return f" The {len(study_ids)} instances before the fault were kept." if study_ids else ""
