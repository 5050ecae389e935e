"""Writes a result as files: result.json, images and tracts."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.core.streamlines import Streamlines
from pipeline.findings import Finding, status_of
from pipeline.measures.asymmetry import radiation_asymmetries
from pipeline.result import BUNDLES, Radiation, Result, Tract
from pipeline.side import Side

FORMAT = 1
MNI_IMAGES = Path("images", "mni")


def write_images_and_tracts(result: Result, folder: Path) -> None:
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
    """MRtrix3's format, in one write. nibabel's writer takes seconds over as many streamlines."""
    header = f"mrtrix tracks\ncount: {len(streamlines)}\ndatatype: Float32LE\nfile: . 128\nEND\n".encode()
    rows = np.insert(streamlines.points, streamlines.offsets[1:], np.nan, axis=0)
    path.write_bytes(header.ljust(128, b"\0") + np.vstack([rows, [[np.inf] * 3]]).astype("<f4").tobytes())


def summary(result: Result) -> dict[str, Any]:
    """The content of result.json."""
    content = refusal_summary(result.findings)
    if result.radiations:
        content["optic_radiation"] = {
            side: _radiation(radiation) if radiation else None for side, radiation in result.radiations.items()
        }
    if asymmetries := radiation_asymmetries(result):
        content["asymmetry"] = {key: measure.value for key, measure in asymmetries.items()}
    for pathway, tracts in result.pathways.items():
        content[pathway] = {name: _tract(tract) if tract else None for name, tract in tracts.items()}
    if result.opinions:
        content["second_opinion"] = {
            opinion.side: {"method": opinion.method, "ml_tp_mm": opinion.ml_tp_mm} for opinion in result.opinions
        }
    regions = [{"pathway": use.pathway, "name": use.name, "supplied": use.supplied} for use in result.regions]
    content["provenance"] = {**result.provenance, "regions": regions, "t1_to_head": result.to_head.round(6).tolist()}
    content["seconds"] = dict(result.seconds)
    return content


def refusal_summary(findings: Iterable[Finding]) -> dict[str, Any]:
    """What every result.json holds, and all that a refusal's does."""
    findings = list(findings)
    return {
        "format": FORMAT,
        "status": status_of(findings),
        "findings": [asdict(finding) for finding in findings],
        "optic_radiation": dict.fromkeys(Side),
    }


def write_summary(content: dict[str, Any], folder: Path) -> None:
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    (folder / "result.json").write_text(text + "\n", encoding="utf-8")


def _tract(tract: Tract) -> dict[str, Any]:
    content: dict[str, Any] = {"volume_ml": tract.volume_ml, "streamlines": len(tract.streamlines)}
    content |= {measure.key: measure.value for measure in tract.measures}
    if tract.profiles:
        content["profiles"] = {profile.key: profile.values for profile in tract.profiles}
    if spreads := {profile.key: profile.spreads for profile in tract.profiles if profile.spreads}:
        content["profile_spreads"] = spreads
    return content


def _radiation(radiation: Radiation) -> dict[str, Any]:
    return {
        "ml_tp_mm": radiation.ml_tp_mm,
        "ml_tp_range_mm": radiation.ml_tp_range_mm,
        "nml_tp_mm": radiation.nml_tp_mm,
        **_tract(radiation.tract),
        "volume_range_ml": radiation.volume_range_ml,
        "margin_mm": radiation.margin_mm,
        "tip_ras_mm": radiation.tip.round(2).tolist(),
        "temporal_pole_ras_mm": radiation.temporal_pole.round(2).tolist(),
        "lgn_ras_mm": None if radiation.lgn is None else radiation.lgn.round(2).tolist(),
        "resections": [asdict(resection) for resection in radiation.resections],
        "bundles": dict.fromkeys(BUNDLES) | {name: _tract(bundle) for name, bundle in radiation.bundles.items()},
    }
