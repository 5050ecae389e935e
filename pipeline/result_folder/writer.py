"""Turns an analysis's result into the content of a result folder: the result document, images and streamlines."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.core.streamlines import Streamlines
from pipeline.measures.asymmetry import radiation_asymmetries
from pipeline.result import BUNDLES, Radiation, Result, Tract
from pipeline.result_folder.document import (
    EditionEntry,
    OpinionEntry,
    Provenance,
    RadiationEntry,
    ResectionEntry,
    ResultDocument,
    RoiEntry,
    SeriesEntry,
    TractEntry,
)

MNI_IMAGES = Path("images", "mni")


@dataclass(frozen=True)
class StudyOrigin:
    """The part of a result's provenance that the job knows and the analysis does not."""

    series: Sequence[SeriesEntry] = ()
    patient: str | None = None  # a pseudonym
    edition: EditionEntry | None = None  # only for a result that replaces an earlier one


def write_images_and_tracts(result: Result, folder: Path) -> None:
    """Create `images/` and `tracts/` in `folder`, and write the result's NIfTI images and TCK files there."""
    images, tracts = folder / "images", folder / "tracts"
    images.mkdir()
    tracts.mkdir()
    result.t1.save(images / "t1.nii.gz")
    radiations = {side: radiation for side, radiation in result.radiations.items() if radiation}
    for side, radiation in radiations.items():
        radiation.margin.save(images / f"safety_margin_{side}.nii.gz")
        if radiation.probability:
            radiation.probability.save(images / f"{radiation.tract.name}_probability.nii.gz")
    for tract in result.tracts + [bundle for radiation in radiations.values() for bundle in radiation.bundles.values()]:
        tract.mask.save(images / f"{tract.name}.nii.gz")
        write_tck(tract.streamlines, tracts / f"{tract.name}.tck")
    for name, mask in result.in_mni.items():
        (folder / MNI_IMAGES).mkdir(exist_ok=True)
        mask.save(folder / MNI_IMAGES / f"{name}.nii.gz")


def write_tck(streamlines: Streamlines, path: Path) -> None:
    """Write streamlines as an MRtrix3 TCK file.

    The file is written in one piece, because nibabel's writer takes seconds for this many streamlines.
    """
    header = f"mrtrix tracks\ncount: {len(streamlines)}\ndatatype: Float32LE\nfile: . 128\nEND\n".encode()
    rows = np.insert(streamlines.points, streamlines.offsets[1:], np.nan, axis=0)
    path.write_bytes(header.ljust(128, b"\0") + np.vstack([rows, [[np.inf] * 3]]).astype("<f4").tobytes())


def build_document(result: Result, origin: StudyOrigin | None = None) -> ResultDocument:
    """Return the result document of an analysis. Raises `ValueError` if a value does not fit the format."""
    keys: dict[str, Any] = {}
    if result.radiations:
        keys["optic_radiation"] = {
            side: _radiation_entry(radiation) if radiation else None for side, radiation in result.radiations.items()
        }
    if asymmetries := radiation_asymmetries(result):
        keys["asymmetry"] = {key: measure.value for key, measure in asymmetries.items()}
    for pathway, tracts in result.pathways.items():
        keys[pathway] = {name: TractEntry(**_tract_keys(tract)) if tract else None for name, tract in tracts.items()}
    if result.opinions:
        keys["second_opinion"] = {
            opinion.side: OpinionEntry(method=opinion.method, ml_tp_mm=opinion.ml_tp_mm) for opinion in result.opinions
        }
    return ResultDocument.from_findings(
        result.findings, **keys, provenance=_provenance(result, origin), seconds=result.seconds
    )


def _provenance(result: Result, origin: StudyOrigin | None) -> Provenance:
    keys = {
        **result.provenance,
        "regions": [RoiEntry(pathway=roi.pathway, name=roi.name, supplied=roi.supplied) for roi in result.rois],
        "t1_to_head": result.to_head.round(6).tolist(),
    }
    if origin:
        keys |= {"series": origin.series, "patient": origin.patient}
        if origin.edition:
            keys["edition"] = origin.edition
    return Provenance(**keys)


def _tract_keys(tract: Tract) -> dict[str, Any]:
    keys: dict[str, Any] = {"volume_ml": tract.volume_ml, "streamlines": len(tract.streamlines)}
    keys |= {measure.key: measure.value for measure in tract.measures}
    if tract.profiles:
        keys["profiles"] = {profile.key: profile.values for profile in tract.profiles}
    if spreads := {profile.key: profile.spreads for profile in tract.profiles if profile.spreads}:
        keys["profile_spreads"] = spreads
    return keys


def _radiation_entry(radiation: Radiation) -> RadiationEntry:
    bundles = {name: TractEntry(**_tract_keys(bundle)) for name, bundle in radiation.bundles.items()}
    return RadiationEntry(
        ml_tp_mm=radiation.ml_tp_mm,
        ml_tp_range_mm=radiation.ml_tp_range_mm,
        nml_tp_mm=radiation.nml_tp_mm,
        **_tract_keys(radiation.tract),
        volume_range_ml=radiation.volume_range_ml,
        margin_mm=radiation.margin_mm,
        tip_ras_mm=radiation.tip.round(2).tolist(),
        temporal_pole_ras_mm=radiation.temporal_pole.round(2).tolist(),
        lgn_ras_mm=None if radiation.lgn is None else radiation.lgn.round(2).tolist(),
        resections=[ResectionEntry(**asdict(resection)) for resection in radiation.resections],
        bundles=dict.fromkeys(BUNDLES) | bundles,
    )
