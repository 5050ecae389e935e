"""The request for one job, in plain values that can be passed to a child process."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from dicom_profiles.source import FIRST_EDITION, Edition
from pipeline.functional.events import Timing
from pipeline.options import Options

if TYPE_CHECKING:  # --help must not wait for pydantic
    from consult_node.edits.model import EditSet

DEFAULT_PROFILES = ("pacs", "stealth")


@dataclass(frozen=True)
class JobRequest:
    """Says which study to analyse, with which options, and where to write the result."""

    out: Path
    inputs: tuple[Path, ...] = ()  # DICOM folders, files or zip archives
    nifti: tuple[Path, ...] | None = None  # the T1, the main diffusion series and any extra ones, in place of `inputs`
    profiles: tuple[str, ...] = DEFAULT_PROFILES  # names of shipped profiles, or paths of TOML files
    options: Options = field(default_factory=Options)
    bids: Path | None = None  # a BIDS session's folder, in place of `inputs`
    edition: Edition = FIRST_EDITION  # the node numbers a result that replaces an earlier one
    first_out: Path | None = None  # a folder that gets the SEG and the summary before the rest is drawn
    edit_set: EditSet | None = None  # a reviewer's edits, from the node
    study_uid: str = ""  # of the node's study. A T1 from any other is a prior T1.
    bold_timings: Mapping[str, Timing] = field(default_factory=dict)  # by pattern for a Series Description


@dataclass(frozen=True)
class T1Request:
    """Says which T1 to process ahead of its job, and where that job will look for the outcome."""

    inputs: tuple[Path, ...]  # DICOM files
    cache: Path
