"""The result of an analysis. Masks are on the T1's own grid, and points are in its RAS millimetres."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pipeline.core.streamlines import Streamlines
from pipeline.findings import Finding, Status, status_of
from pipeline.image import Image
from pipeline.side import Side

# ML-TP in dissections (Ebeling and Reulen 1988, and later series).
DISSECTION_RANGE_MM = (15.0, 34.0)
BUNDLES = ("meyer", "central", "direct")
# Levels of a probability map.
SURE, POSSIBLE = 0.75, 0.25


@dataclass(frozen=True)
class Measure:
    """One measured value, as it goes into result.json, the SR, the report and cohort.csv."""

    key: str  # in result.json, such as "ml_th_mm"
    label: str
    value: float  # already rounded as it is to be shown
    unit: str  # UCUM: "mm", "mm2", "mm3", "mL", "um2/ms" or "1"


@dataclass(frozen=True)
class TractProfile:
    """The values of one quantity at evenly spaced points along a tract."""

    key: str
    label: str
    unit: str
    values: tuple[float | None, ...]  # None where the tract does not reach
    published: tuple[float | None, ...] = ()  # healthy values at the same points
    spreads: tuple[float | None, ...] = ()  # the standard deviation among the streamlines at each point


@dataclass(frozen=True, eq=False)
class Tract:
    """One delivered structure, with its mask, streamlines and measures."""

    structure: str  # optic_radiation, optic_tract, optic_nerve, optic_chiasm, olfactory_tract, or a site's own
    side: Side | None
    mask: Image  # boolean, never empty
    streamlines: Streamlines
    measures: tuple[Measure, ...] = ()
    profiles: tuple[TractProfile, ...] = ()
    scores: np.ndarray | None = None  # one for each streamline, from a method that scores them
    density: Image | None = None  # of a cranial nerve's streamlines, as a fraction of its maximum; on any grid

    @property
    def name(self) -> str:
        """The name in files and JSON keys, such as `optic_radiation_left`."""
        return f"{self.structure}_{self.side}" if self.side else self.structure

    @property
    def label(self) -> str:
        """The name for people, such as "Optic radiation left"."""
        return self.name.replace("_", " ").capitalize()

    @property
    def volume_ml(self) -> float:
        """The volume of the mask."""
        return round(np.count_nonzero(self.mask.data) * self.mask.grid.voxel_mm3 / 1000, 2)


@dataclass(frozen=True)
class ResectionEffect:
    """The effect of a temporal lobe resection that ends `length_mm` posterior to the temporal pole."""

    length_mm: float
    enters_margin: bool
    loop_share_cut: float  # the fraction of the loop's streamlines that it cuts


@dataclass(frozen=True, eq=False)
class Radiation:
    """One side's optic radiation. The distances are rounded once, to 0.1 mm, before they get here."""

    tract: Tract
    margin: Image  # boolean; contains the tract
    margin_mm: float
    ml_tp_mm: float
    ml_tp_range_mm: tuple[float, float]
    nml_tp_mm: float
    tip: np.ndarray
    temporal_pole: np.ndarray
    resections: tuple[ResectionEffect, ...]
    bundles: Mapping[str, Tract] = field(default_factory=dict)  # those of BUNDLES that were found, and a method's own
    lgn: np.ndarray | None = None
    probability: Image | None = None  # from 0 to 1; the mask is where it reaches one half
    nuclei: Mapping[str, Image] = field(default_factory=dict)  # `lgn` and `thalamus`, if found: masks on any grid

    @property
    def volume_range_ml(self) -> tuple[float, float] | None:
        """The volumes that are surely and possibly in the tract, or None without a probability map."""
        if self.probability is None:
            return None
        sure, possible = (int(np.count_nonzero(self.probability.data >= level)) for level in (SURE, POSSIBLE))
        voxel_ml = self.probability.grid.voxel_mm3 / 1000
        return round(sure * voxel_ml, 2), round(possible * voxel_ml, 2)


@dataclass(frozen=True, eq=False)
class Opinion:
    """The tip that a second method found on one side."""

    method: str
    side: Side
    ml_tp_mm: float
    tip: np.ndarray


@dataclass(frozen=True, eq=False)
class RoiUse:
    """An ROI that guided tracking, for the report."""

    name: str
    supplied: bool  # whether it is a user ROI
    mask: Image  # boolean, on any grid
    pathway: str = "optic_radiation"


@dataclass(frozen=True, eq=False)
class Evidence:
    """Images that let a reader judge the registrations and the distortion correction. Any grid, T1 coordinates."""

    white_matter: Image  # the T1's white matter fraction, whose 0.5 contour is the outline to compare with
    template_white_matter: Image  # the template's, carried onto the patient
    b0_uncorrected: Image  # only moved rigidly
    b0_corrected: Image
    fa: Image
    colour_fa: Image | None = None  # FA times the principal direction's size along each axis of the aligned head


@dataclass(frozen=True, eq=False)
class Result:
    """Everything that an analysis found in one study."""

    t1: Image  # as it was given
    to_head: np.ndarray  # rigid 4×4 from T1 coordinates to the aligned head, whose y is the axis of ML-TP
    radiations: Mapping[Side, Radiation | None]  # empty when the optic radiation was not asked for
    findings: tuple[Finding, ...]
    evidence: Evidence
    # The cranial nerves and a site's own pathways, by key in result.json. A tract that the data do not support is None.
    pathways: Mapping[str, Mapping[str, Tract | None]] = field(default_factory=dict)
    opinions: tuple[Opinion, ...] = ()
    rois: tuple[RoiUse, ...] = ()
    in_mni: Mapping[str, Image] = field(default_factory=dict)  # the masks in MNI space, by their files' names
    # Plain JSON values: "method", "corrections" (name to what was done), "versions" (name to version), and more.
    provenance: Mapping[str, Any] = field(default_factory=dict)
    seconds: Mapping[str, float] = field(default_factory=dict)  # by step, in order
    whole_brain: tuple[Measure, ...] = ()
    # Each route of a pathway with a junction from end to end, by the pathway's key. These are measured, not delivered.
    tracks: Mapping[str, Mapping[str, Tract | None]] = field(default_factory=dict)

    @property
    def status(self) -> Status:
        """The status that the findings give."""
        return status_of(self.findings)

    @property
    def tracts(self) -> list[Tract]:
        """All the structures that are delivered as segments."""
        nerves = [tract for tracts in self.pathways.values() for tract in tracts.values() if tract]
        return [radiation.tract for radiation in self.radiations.values() if radiation] + nerves
