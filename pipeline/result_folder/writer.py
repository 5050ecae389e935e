"""Turns an analysis's result into the content of a result folder: the result document, images and streamlines."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.core.streamlines import Streamlines
from pipeline.masks.placing import placed_on
from pipeline.measures.asymmetry import radiation_asymmetries
from pipeline.measures.clearance import clear_resection_mm
from pipeline.result import BUNDLES, Radiation, Result, Tract
from pipeline.result_folder.document import (
    EditionEntry,
    OpinionEntry,
    PathwayEntry,
    Provenance,
    RadiationEntry,
    ResectionEntry,
    ResultDocument,
    RoiEntry,
    SeriesEntry,
    TractEntry,
)
from pipeline.result_folder.evidence import write_evidence
from pipeline.result_folder.images import write_scan, write_sparse
from pipeline.result_folder.thinning import thinned
from pipeline.runtime.threads import thread_count

MNI_IMAGES = Path("images", "mni")
# How far a stored streamline may stray from the tracked one: half a T1 voxel. A bundle only says which of its
# radiation's streamlines belong to it, so it repeats them in outline.
TRACT_TOLERANCE_MM, BUNDLE_TOLERANCE_MM = 0.5, 1.0


@dataclass(frozen=True)
class StudyOrigin:
    """The part of a result's provenance that the job knows and the analysis does not."""

    series: Sequence[SeriesEntry] = ()
    patient: str | None = None  # a pseudonym
    edition: EditionEntry | None = None  # only for a result that replaces an earlier one


@contextmanager
def writing_images_and_tracts(result: Result, folder: Path) -> Iterator[None]:
    """Do `write_images_and_tracts` beside the block, or after it if only one thread may be used."""
    if thread_count() == 1:
        yield
        write_images_and_tracts(result, folder)
        return
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(write_images_and_tracts, result, folder)
        yield
        writing.result()


def write_images_and_tracts(result: Result, folder: Path) -> None:
    """Create `images/` and `tracts/` in `folder`, and write the result's NIfTI images and TCK files there."""
    images, tracts = folder / "images", folder / "tracts"
    images.mkdir()
    tracts.mkdir()
    write_scan(result.t1, images / "t1.nii.gz")
    write_evidence(result, folder)
    radiations = {side: radiation for side, radiation in result.radiations.items() if radiation}
    for side, radiation in radiations.items():
        write_sparse(radiation.margin, images / f"safety_margin_{side}.nii.gz")
        if radiation.probability:
            write_sparse(radiation.probability, images / f"{radiation.tract.name}_probability.nii.gz")
        for name, nucleus in radiation.nuclei.items():
            write_sparse(placed_on(result.t1.grid, nucleus), images / f"{name}_{side}.nii.gz")
    bundles = [bundle for radiation in radiations.values() for bundle in radiation.bundles.values()]
    for tolerance_mm, group in ((BUNDLE_TOLERANCE_MM, bundles), (TRACT_TOLERANCE_MM, result.tracts)):
        for tract in group:
            write_sparse(tract.mask, images / f"{tract.name}.nii.gz")
            write_tck(thinned(tract, result.to_head, tolerance_mm), tracts / f"{tract.name}.tck")
            if tract.density:
                write_sparse(placed_on(result.t1.grid, tract.density), images / f"{tract.name}_density.nii.gz")
            if tract.scores is not None:
                np.savetxt(tracts / f"{tract.name}_scores.txt", tract.scores, "%.4f")
    for pathway, whole in result.tracks.items():  # in a folder of their own, because they are not delivered
        (tracts / pathway).mkdir()
        for track in filter(None, whole.values()):
            write_tck(thinned(track, result.to_head, TRACT_TOLERANCE_MM), tracts / pathway / f"{track.name}.tck")
    for name, mask in result.in_mni.items():
        (folder / MNI_IMAGES).mkdir(exist_ok=True)
        write_sparse(mask, folder / MNI_IMAGES / f"{name}.nii.gz")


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
            side: _radiation_entry(radiation, result.to_head) if radiation else None
            for side, radiation in result.radiations.items()
        }
    if asymmetries := radiation_asymmetries(result):
        keys["asymmetry"] = {key: measure.value for key, measure in asymmetries.items()}
    for pathway, tracts in result.pathways.items():
        keys[pathway] = _pathway_entry(tracts)
    if result.tracks:
        keys["whole_tracks"] = {pathway: _pathway_entry(tracks) for pathway, tracks in result.tracks.items()}
    if result.whole_brain:
        keys["whole_brain"] = {measure.key: measure.value for measure in result.whole_brain}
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


def _pathway_entry(tracts: Mapping[str, Tract | None]) -> PathwayEntry:
    return {name: TractEntry(**_tract_keys(tract)) if tract else None for name, tract in tracts.items()}


def _tract_keys(tract: Tract) -> dict[str, Any]:
    keys: dict[str, Any] = {"volume_ml": tract.volume_ml, "streamlines": len(tract.streamlines)}
    keys |= {measure.key: measure.value for measure in tract.measures}
    if tract.profiles:
        keys["profiles"] = {profile.key: profile.values for profile in tract.profiles}
    if spreads := {profile.key: profile.spreads for profile in tract.profiles if profile.spreads}:
        keys["profile_spreads"] = spreads
    return keys


def _radiation_entry(radiation: Radiation, to_head: np.ndarray) -> RadiationEntry:
    bundles = {name: TractEntry(**_tract_keys(bundle)) for name, bundle in radiation.bundles.items()}
    return RadiationEntry(
        ml_tp_mm=radiation.ml_tp_mm,
        ml_tp_range_mm=radiation.ml_tp_range_mm,
        nml_tp_mm=radiation.nml_tp_mm,
        **_tract_keys(radiation.tract),
        volume_range_ml=radiation.volume_range_ml,
        margin_mm=radiation.margin_mm,
        clear_resection_mm=clear_resection_mm(radiation, to_head),
        tip_ras_mm=radiation.tip.round(2).tolist(),
        temporal_pole_ras_mm=radiation.temporal_pole.round(2).tolist(),
        lgn_ras_mm=None if radiation.lgn is None else radiation.lgn.round(2).tolist(),
        resections=[ResectionEntry(**asdict(resection)) for resection in radiation.resections],
        bundles=dict.fromkeys(BUNDLES) | bundles,
    )
