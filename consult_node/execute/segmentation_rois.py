"""Reads user ROIs from DICOM segmentations, named by the caller or found in the study, as masks for the pipeline."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from dicom_profiles.intake import read_header
from dicom_profiles.intake.convert.segmentation import drawn_at, read_rois
from dicom_profiles.source import Source
from pipeline.findings import Finding, UsageError, note, review
from pipeline.image import Image
from pipeline.tracking.recipe import Recipe
from pipeline.user_rois.names import BadRoi, RoiName, name_in, required_name, roi_names

UserRois = Mapping[str, Path | Image]


def without_segmentations(rois: UserRois, recipes: Collection[Recipe]) -> UserRois:
    """Return the user ROIs that are not DICOM, which can be checked before the study is read.

    Raises `UsageError` if the name of any ROI, DICOM or not, is in none of the recipes.
    """
    for label in rois:
        required_name(label, recipes)
    return {label: given for label, given in rois.items() if not _is_dicom(given)}


def named_rois(rois: UserRois, source: Source | None, recipes: Collection[Recipe]) -> UserRois:
    """Return the caller's ROIs, with each DICOM segmentation replaced by its masks.

    Raises `UsageError` if a segmentation comes with NIfTI input, cannot be used, or lacks the segment.
    """
    masks: dict[str, Path | Image] = {}
    for label, given in rois.items():
        if isinstance(given, Image) or not _is_dicom(given):
            masks[label] = given
        elif source is None:
            raise UsageError(f"With NIfTI input nothing shows whose segmentation {given.name} is. Give a NIfTI mask.")
        else:
            masks |= _segments_for(label, given, source, recipes)
    return masks


def find_study_rois(
    files: Sequence[Path], source: Source, recipes: Collection[Recipe], named: UserRois
) -> tuple[UserRois, list[Finding]]:
    """Return the ROIs in the study's own segmentations, and a finding if some labels name no ROI.

    A newer segmentation replaces an older one, and an ROI in `named` replaces both. Raises `BadRoi` if a segmentation
    that is needed cannot be used.
    """
    latest: dict[RoiName, tuple[Path, str]] = {}
    unknown: list[str] = []
    for path in sorted(files, key=drawn_at):
        header = read_header(path)
        names = {label.strip(): name_in(label, recipes) for label in (header.segment_labels if header else ())}
        unknown += [label for label, name in names.items() if name is None]
        latest = {old: at for old, at in latest.items() if not any(_replaces(new, old) for new in names.values())}
        latest |= {name: (path, label) for label, name in names.items() if name}
    chosen = [name_in(label, recipes) for label in named]
    wanted = {name: at for name, at in latest.items() if not any(_replaces(other, name) for other in chosen)}
    try:
        segments = {path: read_rois(path, source) for path in {path for path, _ in wanted.values()}}
    except UsageError as error:
        raise BadRoi(str(error)) from error
    masks = {str(name): segments[path][label] for name, (path, label) in wanted.items()}
    return masks, _unknown_label_findings(unknown, recipes, any_used=bool(latest))


def _replaces(new: RoiName | None, old: RoiName) -> bool:
    return new is not None and new.region == old.region and new.side in (None, old.side)


def _is_dicom(given: Path | Image) -> bool:
    try:
        return not isinstance(given, Image) and read_header(Path(given)) is not None
    except OSError:
        return False  # the NIfTI reader names the cause


def _segments_for(label: str, path: Path, source: Source, recipes: Collection[Recipe]) -> dict[str, Image]:
    """Return the segments whose labels name the ROI. A file's only segment may have any label."""
    wanted, segments = required_name(label, recipes), read_rois(path, source)
    names = {own: name_in(own, recipes) for own in segments}
    if matching := {own: segments[own] for own, name in names.items() if name and _replaces(wanted, name)}:
        return matching
    if len(segments) == 1:
        return {label: next(iter(segments.values()))}
    raise UsageError(f"{path.name} has no segment called {wanted}. It has: {', '.join(segments)}.")


def _unknown_label_findings(labels: Sequence[str], recipes: Collection[Recipe], any_used: bool) -> list[Finding]:
    """Return a finding for labels that name no ROI. It does not quote them, because they may name the patient.

    It is not a refusal, because a study may hold segmentations that were made for another purpose.
    """
    if not labels:
        return []
    message = (
        f"The study holds segments whose labels name no ROI of the chosen pathways ({len(labels)} of them), so "
        f"they were not used. To use one, label it with one of: {', '.join(roi_names(recipes))}."
    )
    return [(note if any_used else review)("unknown_region", message)]
