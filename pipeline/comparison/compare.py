"""Compares two result folders of one patient."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.comparison.alignment import Alignment, align_t1s
from pipeline.comparison.changes import TractChange, tract_change
from pipeline.comparison.repeat_error import states_uncertainty
from pipeline.findings import Finding, Refusal, Status, UsageError, note, refused, review, status_of
from pipeline.image import Image, transform
from pipeline.result_folder.reader import StoredResult, StoredTract, read_result

FORMAT = 1
# The minimum similarity of two T1s for a comparison, and for one without a warning. docs/compare.md gives the values
# measured for the same brain and for different brains.
MIN_SIMILARITY, MIN_SIMILARITY_WITHOUT_WARNING = 0.6, 0.75


@dataclass(frozen=True, eq=False)
class Comparison:
    """Two registered results, and the changes in each tract that both were asked for."""

    before: StoredResult
    after: StoredResult  # moved into the earlier T1's millimetres
    alignment: Alignment
    tracts: Mapping[str, TractChange]
    findings: tuple[Finding, ...]

    @property
    def changed(self) -> list[str]:
        """The names of the tracts that changed beyond the error of a repeat scan."""
        return [name for name, change in self.tracts.items() if change.changed]

    def summary(self) -> dict[str, Any]:
        """Return the content of comparison.json."""
        return {
            "format": FORMAT,
            "status": status_of(self.findings),
            "findings": [asdict(finding) for finding in self.findings],
            "changed": self.changed,
            "tracts": {name: asdict(change) for name, change in self.tracts.items()},
            "registration": {
                "likeness": round(self.alignment.similarity, 2),
                "before_to_after": self.alignment.matrix.round(6).tolist(),
            },
        }


def compare(before_folder: Path, after_folder: Path) -> Comparison:
    """Register the later result to the earlier one, and return the changes in their tracts.

    Raises `Refusal` if they are of two patients, and `UsageError` if the folders cannot be compared.
    """
    before, after = read_result(before_folder), read_result(after_folder)
    if before.patient and after.patient and before.patient != after.patient:
        raise _patient_mismatch("their patient IDs differ")
    alignment = align_t1s(before.t1, before.to_head, after.t1, after.to_head)
    if alignment.similarity < MIN_SIMILARITY:
        raise _patient_mismatch(
            f"their T1s do not match (similarity {alignment.similarity:.2f}, under {MIN_SIMILARITY})"
        )
    after = _transform_result(after, np.linalg.inv(alignment.matrix))
    tracts = {
        name: tract_change(tract, after.tracts[name], before.to_head)
        for name, tract in before.tracts.items()
        if name in after.tracts
    }
    if not tracts:
        raise UsageError("The two results have no pathway in common. Run both with the same --pathway.")
    return Comparison(before, after, alignment, tracts, tuple(_findings(before, after, alignment)))


def _patient_mismatch(evidence: str) -> Refusal:
    return Refusal(refused("patient_mismatch", f"These are results of two patients: {evidence}. Check the folders."))


def _transform_result(result: StoredResult, matrix: np.ndarray) -> StoredResult:
    def image(given: Image) -> Image:
        return Image(given.data, matrix @ given.affine)

    def tract(given: StoredTract) -> StoredTract:
        return replace(given, mask=image(given.mask), tip=None if given.tip is None else transform(matrix, given.tip))

    tracts = {name: given and tract(given) for name, given in result.tracts.items()}
    return replace(result, t1=image(result.t1), to_head=result.to_head @ np.linalg.inv(matrix), tracts=tracts)


def _findings(before: StoredResult, after: StoredResult, alignment: Alignment) -> list[Finding]:
    findings = []
    if alignment.similarity < MIN_SIMILARITY_WITHOUT_WARNING:
        message = (
            f"The two T1s match poorly (similarity {alignment.similarity:.2f}). "
            "Check the pictures, and whose scans these are."
        )
        findings.append(review("doubtful_registration", message))
    if not (before.patient and after.patient):
        message = "A result has no patient ID, so only the T1s show that both results are of the same patient."
        findings.append(note("no_patient_id", message))
    for when, result in (("earlier", before), ("later", after)):
        if result.status is Status.REVIEW:
            findings.append(review("result_under_review", f"The {when} result is marked for review. Read its report."))
    settings = {"method": "methods", "version": "releases", "user_rois": "user ROIs"}
    if differing := [words for key, words in settings.items() if getattr(before, key) != getattr(after, key)]:
        message = f"The results were made with different {' and '.join(differing)}, which can look like a change."
        findings.append(review("different_settings", message))
    pairs = {name: (tract, after.tracts.get(name)) for name, tract in before.tracts.items()}
    if fixed := [name for name, (a, b) in pairs.items() if a and b and not states_uncertainty(a, b)]:
        message = (
            "The results state no uncertainty for the volume and profiles of these tracts, so limits from simulated "
            f"scans were used, which real scans can exceed: {', '.join(fixed)}."
        )
        findings.append(note("simulated_limits", message))
    if alone := sorted(set(before.tracts) ^ set(after.tracts)):
        message = f"Only one of the runs asked for these, so they are not compared: {', '.join(alone)}."
        findings.append(note("not_compared", message))
    return findings
