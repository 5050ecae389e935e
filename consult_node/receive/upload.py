"""Adds an uploaded zip archive to the spool, as if its instances had come by C-STORE."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

from consult_node.config.model import GIB, MIB, Limits
from consult_node.receive.spool import Caller, Declined, Reason, Spool
from consult_node.runtime import logs
from dicom_profiles.intake.parsing.files import (
    DamagedZip,
    FileCollector,
    Limit,
    LimitExceeded,
    UnpackLimits,
    UnsupportedZip,
)
from dicom_profiles.intake.parsing.limits import MAX_ZIP_DEPTH
from pipeline.findings import UsageError


def take_in_zip(
    source: Path | BinaryIO, who: str, spool: Spool, limits: Limits, scratch: Path
) -> tuple[list[int], int]:
    """Unpack an archive under `scratch`, with the archives nested in it, and add its instances to the spool.

    Returns the study ID of each instance, and the number of other files. Raises `UsageError` if the archive cannot
    be read, exceeds a limit or holds no instance, or if the spool declines an instance.
    """
    study_ids: list[int] = []
    with TemporaryDirectory(prefix="upload-", dir=scratch) as workdir:
        unpacked = _unpack(source, Path(workdir), limits)
        for path in unpacked.files:
            incoming = spool.begin()
            with path.open("rb") as file:
                shutil.copyfileobj(file, incoming)
            path.unlink()  # so that the study is never on the disk twice
            try:
                study_ids.append(spool.accept(incoming, Caller(who, "upload")))
            except Declined as declined:
                if declined.reason is not Reason.UNREADABLE:
                    kept = f" The {len(study_ids)} instances before the fault were kept." if study_ids else ""
                    raise UsageError(f"{declined}.{kept}") from None
    if not study_ids:
        raise UsageError("The zip archive holds no DICOM instances.")
    return study_ids, len(unpacked.files) - len(study_ids) + unpacked.unreadable_archives


def _unpack(source: Path | BinaryIO, workdir: Path, limits: Limits) -> FileCollector:
    unpack_limits = UnpackLimits(
        files=limits.study_instances,
        file_bytes=limits.instance_mib * MIB,
        total_bytes=limits.zip_expanded_gib * GIB,
        depth=MAX_ZIP_DEPTH,
        reserved_bytes=limits.free_disk_gib * GIB,
    )
    collector = FileCollector(workdir, unpack_limits)
    try:
        collector.add_archive(source)
    except DamagedZip:
        raise UsageError("The file is no zip archive, or a damaged one.") from None
    except UnsupportedZip:
        raise UsageError("The zip archive is encrypted, or compressed in an unusual way.") from None
    except LimitExceeded as exceeded:
        raise UsageError(_describe(exceeded.limit, limits)) from None
    except OSError as error:
        raise UsageError(f"The zip archive could not be unpacked: {logs.cause(error)}.") from None
    return collector


def _describe(limit: Limit, limits: Limits) -> str:
    return {
        Limit.FILES: f"The zip archive has more files than limits.study_instances ({limits.study_instances}).",
        Limit.FILE_BYTES: f"A file in the zip archive is larger than limits.instance_mib ({limits.instance_mib:g}).",
        Limit.TOTAL_BYTES: f"The zip archive expands past limits.zip_expanded_gib ({limits.zip_expanded_gib:g}).",
        Limit.DEPTH: f"Zip archives are nested more than {MAX_ZIP_DEPTH} deep.",
        Limit.FREE_DISK: f"Unpacking would leave less free disk than limits.free_disk_gib ({limits.free_disk_gib:g}).",
    }[limit]
