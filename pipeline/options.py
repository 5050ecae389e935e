"""The options of an analysis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the command line imports this module before it knows whether it needs numpy
    from pipeline.image import Image
    from pipeline.side import Side

METHODS = ("consult", "contrack", "thalamic", "deterministic")
# Above this, all that is left of a cranial nerve is its densest spot.
MAX_DENSITY_THRESHOLD = 0.5


@dataclass(frozen=True)
class Options:
    """The choices that a caller can make about an analysis. Every one has a default."""

    method: str = "consult"
    pathways: tuple[str, ...] = ("optic-radiation",)  # names of shipped recipes, or paths of TOML files
    second_opinion: str | None = None  # another method to run beside the first
    contrack_paths: int | None = None  # how many of the best paths to keep, in place of the automatic choice
    regions: Mapping[str, Path | Image] = field(default_factory=dict)  # user ROIs: masks that replace a recipe's
    least_margin_mm: float = 2.0  # the margin's minimum; repeat scans move the tip further in a quarter of people
    seed_weights: Path | None = None  # a site's own optic tract network
    threads: int | None = None  # all available cores when not given
    cache: Path | None = None  # a folder that keeps the preparation for another run on the same scans
    preprocessed: bool = False  # the diffusion is already denoised and corrected for motion and distortion
    # A user's, in the T1's RAS millimetres, in place of those that are found.
    temporal_poles: Mapping[Side, tuple[float, float, float]] = field(default_factory=dict)
    density_threshold: float | None = None  # of its greatest density, where a cranial nerve's mask ends
