"""Reads the objects that the demo's archive received, as a PACS would, without using the node's own files."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pydicom import Dataset, dcmread
from pydicom.uid import ComprehensiveSRStorage

TRACKING_IDENTIFIER = "112039"  # DCM; its text is the segment's label


@dataclass(frozen=True)
class Returned:
    """The series and the measurements that the archive received."""

    series: Counter[str]  # the number of objects by series description
    measures: dict[str, dict[str, float]]  # from the structured report, by segment label and then by code


def read_returned(folder: Path) -> Returned:
    """Return the series in the archive's folder, and the measurements in its structured reports."""
    datasets = [dcmread(path, stop_before_pixels=True) for path in sorted(folder.iterdir())]
    reports = [dataset for dataset in datasets if dataset.SOPClassUID == ComprehensiveSRStorage]
    measures = dict(group for report in reports for group in _measurement_groups(report))
    return Returned(Counter(str(dataset.SeriesDescription) for dataset in datasets), measures)


def _measurement_groups(container: Dataset) -> Iterator[tuple[str, dict[str, float]]]:
    children = container.get("ContentSequence", [])
    items = {item.ConceptNameCodeSequence[0].CodeValue: item for item in children if "ConceptNameCodeSequence" in item}
    if TRACKING_IDENTIFIER in items:
        numbers = {code: item.MeasuredValueSequence[0] for code, item in items.items() if item.ValueType == "NUM"}
        yield items[TRACKING_IDENTIFIER].TextValue, {code: float(value.NumericValue) for code, value in numbers.items()}
    for child in children:
        yield from _measurement_groups(child)
