"""The instances of one series, and whether they are all there."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

from dicom_profiles.intake.header import Declared, Header, Weighting
from dicom_profiles.intake.stack import INCOMPLETE, Flaw, Slice, Stack, stack_of
from pipeline.scans import B0_THRESHOLD

DAMAGED = "damaged_file"


def is_weighted(weighting: Weighting) -> bool:
    return (weighting.bvalue or 0) > B0_THRESHOLD


def has_direction(weighting: Weighting) -> bool:
    return is_weighted(weighting) and any(weighting.gradient or ())


def is_trace(weighting: Weighting) -> bool:
    """Weighted, and recorded as having no direction: the scanner's mean over directions."""
    return is_weighted(weighting) and weighting.gradient is not None and not any(weighting.gradient)


class Series:
    def __init__(self, headers: Iterable[Header]) -> None:
        self.received = sorted(headers, key=_preference)
        self.headers = _without_duplicates(self.received)
        self.first = self.headers[0]
        self.protocol = self.first.protocol
        self.uid, self.number = self.first.series_uid, self.first.series_number

    @property
    def name(self) -> str:
        """How findings refer to it. Its description stays out of them, since that is free text."""
        return "an unnumbered series" if self.number is None else f"series {self.number}"

    @property
    def recency(self) -> tuple[str, int, str]:
        return self.first.study_date, self.number or 0, self.uid

    @cached_property
    def slices(self) -> list[Slice]:
        return [Slice(header, tile) for header in self.headers for tile in range(len(header.frames))]

    @cached_property
    def weightings(self) -> set[Weighting]:
        return {frame.weighting for header in self.headers for frame in header.frames}

    @cached_property
    def lossy(self) -> bool:
        return any(header.lossy for header in self.headers)

    @property
    def gradients_await_polarity(self) -> bool:
        return any(header.protocol.gradients_await_polarity for header in self.headers)

    @cached_property
    def declared(self) -> Declared:
        return Declared(*map(max, zip(*{header.protocol.declared for header in self.headers}, strict=True)))

    @cached_property
    def volumes_seen(self) -> float:
        """How many frames there are for each position, whole or not."""
        return len(self.slices) / max(len({part.frame.position for part in self.slices}), 1)

    @property
    def stack(self) -> Stack:
        """Of a series without a flaw."""
        if isinstance(self._assembled, Flaw):
            raise self._assembled
        return self._assembled

    @property
    def flaw(self) -> Flaw | None:
        return self._assembled if isinstance(self._assembled, Flaw) else None

    @cached_property
    def _assembled(self) -> Stack | Flaw:
        damaged = [header for header in self.headers if header.damage]
        if damaged:
            return Flaw(DAMAGED, f"{len(damaged)} of its files cannot be used ({damaged[0].damage})")
        if not self.slices:
            return Flaw(INCOMPLETE, "it holds no MR images")
        try:
            stack = stack_of(self.slices)
        except Flaw as flaw:
            return flaw
        shortfall = self._short_of_declared(stack) or self._holes_in_numbering(stack)
        return Flaw(INCOMPLETE, shortfall) if shortfall else stack

    def _short_of_declared(self, stack: Stack) -> str:
        """Whole volumes that are missing leave no gap in the geometry."""
        declared = self.declared
        numbers = {volume[0].frame.gradient_number for volume in stack.volumes}
        counts = {
            "volumes": (len(stack.volumes), declared.volumes),
            "images": (len(self.slices), declared.images),
            "gradients": (sum(0 < n <= declared.gradient_numbers for n in numbers), declared.gradient_numbers),
            "b-values": (len({weighting.bvalue for weighting in self.weightings}), declared.bvalues),
        }
        short = (f"it has {has} of {due} {what}" for what, (has, due) in counts.items() if has < due)
        return next(short, "")

    def _holes_in_numbering(self, stack: Stack) -> str:
        """Where no count is declared, a lost volume or end slice still takes its instance numbers with it."""
        if len(stack.volumes) == 1 or self.declared.gradient_numbers or self.declared.volumes > 1:
            return ""
        numbers = {header.instance_number or 0 for header in self.headers if header.frames}
        lost = max(numbers) - min(numbers) + 1 - len(numbers)
        # Numbering in steps of two or ten is a habit and no loss.
        return f"its instance numbers show that {lost} files are missing" if 0 < lost < len(numbers) - 1 else ""


def group_series(headers: Iterable[Header]) -> list[Series]:
    """In order of series number, whatever the order of the headers."""
    groups = defaultdict(list)
    for header in headers:
        groups[header.study_uid, header.series_uid].append(header)
    return sorted(map(Series, groups.values()), key=lambda series: (series.recency, series.first.study_uid))


def _preference(header: Header) -> tuple:
    """Sound images first, so that they win over their copies and speak for the series."""
    return bool(header.damage), not header.frames, header.lossy, header.instance_number or 0, header.instance_uid


def _without_duplicates(headers: list[Header]) -> list[Header]:
    """A resend keeps its UID. A copy that an archive has recoded has a new one, and the same number and frames."""
    kept, seen = [], set[object]()
    for header in headers:
        is_numbered_image = header.frames and header.instance_number is not None
        content = (header.instance_number, header.acquired, header.frames) if is_numbered_image else header.instance_uid
        if header.instance_uid not in seen and content not in seen:
            kept.append(header)
        seen.update((header.instance_uid, content))
    return kept
