"""Finds the studies in a cohort's folder: DICOM folders, zip archives, BIDS subjects and folders of NIfTI files."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from consult_node.request import JobRequest
from pipeline.findings import UsageError

NIFTI_SUFFIXES = (".nii", ".nii.gz")
_SIDECAR_SUFFIXES = (".bval", ".bvals", ".bvec", ".bvecs", ".json", ".txt")
# Archivers and file systems leave these in a folder.
_IGNORED_NAMES = {"__MACOSX", "lost+found", "$RECYCLE.BIN", "System Volume Information", "@eaDir", "Thumbs.db"}


@dataclass(frozen=True)
class Member:
    """One study of a cohort."""

    name: str  # of its result folder and its rows
    person: str  # the same for the sessions of one BIDS subject
    path: Path
    bids: bool = False
    nifti: tuple[Path, Path] | None = None

    def request(self, out: Path) -> JobRequest:
        """Return a request, with default options, to analyse this study into `out`."""
        if self.bids:
            return JobRequest(out, bids=self.path)
        return JobRequest(out, nifti=self.nifti) if self.nifti else JobRequest(out, (self.path,))


def find_members(cohort: Path, without: Path | None = None) -> list[Member]:
    """Return the cohort's studies in the order of their names.

    The entry that is or contains `without`, the output folder, is skipped. Raises `UsageError` if the folder cannot be
    read, holds no study, or holds two with the same name.
    """
    cohort = cohort.absolute()
    if not cohort.is_dir():
        raise UsageError(f"{cohort} is not a folder." if cohort.exists() else f"{cohort} does not exist.")
    try:
        entries = [entry for entry in _entries(cohort) if not (without and _contains(entry, without))]
    except OSError as error:
        raise UsageError(f"{cohort} cannot be read: {error.strerror}.") from error
    if (cohort / "dataset_description.json").exists() or any(map(_is_bids_subject, entries)):
        entries = [entry for entry in entries if entry.name not in ("code", "derivatives", "phenotype", "sourcedata")]
    members = sorted((member for entry in entries for member in _members_of(entry)), key=lambda member: member.name)
    if not members:
        raise UsageError(f"{cohort} holds no study. Give it a subfolder or a zip archive for each, or use BIDS.")
    # Some file systems do not tell case apart.
    ((name, count),) = Counter(member.name.casefold() for member in members).most_common(1)
    if count > 1:
        raise UsageError(f"{count} studies in {cohort} are called {name}. Remove or rename all but one.")
    return members


def _members_of(entry: Path) -> Iterator[Member]:
    if _is_bids_subject(entry):
        sessions = [session for session in sorted(entry.glob("ses-*")) if session.is_dir()]
        for folder in sessions or [entry]:
            yield Member(f"{entry.name}_{folder.name}" if sessions else entry.name, entry.name, folder, bids=True)
    elif entry.is_dir():
        yield Member(entry.name, entry.name, entry, nifti=_nifti_pair(entry))
    elif entry.suffix.lower() == ".zip":
        yield Member(entry.stem, entry.stem, entry)
    elif not entry.exists() or entry.name.lower().endswith((".tar", ".tgz", ".tar.gz", ".tar.xz", ".7z", ".rar")):
        yield Member(entry.name, entry.name, entry)  # surely meant as a study: its row will say what is wrong


def _is_bids_subject(entry: Path) -> bool:
    patterns = (f"{session}{kind}/*.nii*" for session in ("", "ses-*/") for kind in ("anat", "dwi"))
    return entry.name.startswith("sub-") and any(any(entry.glob(pattern)) for pattern in patterns)


def _nifti_pair(folder: Path) -> tuple[Path, Path] | None:
    """Return the T1 and the diffusion file of a folder that holds just two images and their sidecars, or None."""
    try:
        files = _entries(folder)
    except OSError:
        return None  # its job will say so
    images = [file for file in files if file.name.lower().endswith(NIFTI_SUFFIXES)]
    if len(images) != 2 or not all(file in images or file.suffix.lower() in _SIDECAR_SUFFIXES for file in files):
        return None
    tables = [f"{file.stem}.nii" for file in files if file.suffix.lower().startswith(".bval")]
    t1, dwi = sorted(images, key=lambda image: image.name.removesuffix(".gz") in tables)
    return t1, dwi


def _entries(folder: Path) -> list[Path]:
    return sorted(
        entry for entry in folder.iterdir() if not entry.name.startswith(".") and entry.name not in _IGNORED_NAMES
    )


def _contains(entry: Path, path: Path) -> bool:
    return path.resolve().is_relative_to(entry.resolve())
