"""Groups instances into series, and checks that each series is complete."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

from dicom_profiles.intake.parsing.header import Declared, Header, Weighting
from dicom_profiles.intake.series.numbering import Numbering, check_numbering
from dicom_profiles.intake.series.stack import INCOMPLETE, Flaw, Slice, Stack, stack_of
from dicom_profiles.intake.series.stray_images import separate_stray_images
from pipeline.core.scans import B0_THRESHOLD

DAMAGED = "damaged_file"
_CLOCK = re.compile(r"(\d\d):?(\d\d):?(\d\d(?:\.\d+)?)", re.ASCII)


def is_weighted(weighting: Weighting) -> bool:
    """Return whether the b-value is above the b0 threshold."""
    return (weighting.bvalue or 0) > B0_THRESHOLD


def has_direction(weighting: Weighting) -> bool:
    """Return whether a volume is diffusion-weighted and has a gradient direction."""
    return is_weighted(weighting) and any(weighting.gradient or ())


def is_trace(weighting: Weighting) -> bool:
    """Return whether a volume is weighted but recorded as having no direction. It may be a trace image or a b0."""
    return is_weighted(weighting) and weighting.gradient is not None and not any(weighting.gradient)


def seconds_after_midnight(time: str) -> float | None:
    """Return a DICOM time in seconds, or None if it is not one."""
    clock = _CLOCK.match(time)
    return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3]) if clock else None


class Series:
    """The instances of one series, without duplicates and stray images."""

    def __init__(self, headers: Iterable[Header]) -> None:
        self.received = sorted(headers, key=_preference)
        self.headers, self.stray_images = separate_stray_images(_without_duplicates(self.received))
        self.first = self.headers[0]
        self.protocol = self.first.protocol
        self.uid, self.number = self.first.series_uid, self.first.series_number
        self.parts: tuple[Series, ...] = (self,)  # the DICOM series that it is made of

    @property
    def name(self) -> str:
        """Return the name by which findings refer to the series. It omits the description, which is free text."""
        return "an unnumbered series" if self.number is None else f"series {self.number}"

    @property
    def recency(self) -> tuple[str, int, str]:
        """Return a key that sorts series from earliest to latest."""
        return self.first.study_date, self.number or 0, self.uid

    @cached_property
    def slices(self) -> list[Slice]:
        """Return every slice of every instance."""
        return [Slice(header, tile) for header in self.headers for tile in range(len(header.frames))]

    @cached_property
    def weightings(self) -> set[Weighting]:
        """Return the distinct weightings of the frames."""
        return {frame.weighting for header in self.headers for frame in header.frames}

    @cached_property
    def lossy(self) -> bool:
        """Return whether any image has been lossily compressed."""
        return any(header.lossy for header in self.headers)

    @property
    def gradients_await_polarity(self) -> bool:
        """Return whether the gradients depend on a phase-encoding polarity that is not recorded."""
        return any(header.protocol.gradients_await_polarity for header in self.headers)

    @cached_property
    def declared(self) -> Declared:
        """Return the maximum of each count that the headers declare."""
        return Declared(*map(max, zip(*{header.protocol.declared for header in self.headers}, strict=True)))

    @cached_property
    def missing(self) -> set[str]:
        """Return the values of `Missing` that hold for any of the images."""
        return {what for header in self.headers for what in header.protocol.missing}

    @cached_property
    def echoes_ms(self) -> set[float | None]:
        """Return the distinct echo times."""
        return {weighting.echo_ms for weighting in self.weightings}

    @cached_property
    def times_s(self) -> list[float]:
        """Return the recorded times of acquisition, sorted, in seconds after midnight."""
        clocks = {header.acquired.partition(" ")[0] for header in self.headers}
        return sorted(time_s for time_s in map(seconds_after_midnight, clocks) if time_s is not None)

    def seconds_from(self, other: "Series") -> float | None:
        """Return the pause between two series: 0 if they overlap in time, and None if either records no time."""
        if not self.times_s or not other.times_s:
            return None
        return max(self.times_s[0] - other.times_s[-1], other.times_s[0] - self.times_s[-1], 0)

    @cached_property
    def volumes_seen(self) -> float:
        """Return the mean number of frames at each slice position, even if the series is incomplete."""
        return len(self.slices) / max(len({part.frame.position for part in self.slices}), 1)

    @property
    def stack(self) -> Stack:
        """Return the series sorted into volumes. Raises its `Flaw` if it has one."""
        if isinstance(self._assembled, Flaw):
            raise self._assembled
        return self._assembled

    @property
    def flaw(self) -> Flaw | None:
        """Return why the series does not form complete, regular volumes, or None if it does."""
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
        shortfall = self._short_of_declared(stack) or self.numbering(stack).loss
        return Flaw(INCOMPLETE, shortfall) if shortfall else stack

    def _short_of_declared(self, stack: Stack) -> str:
        """Return which declared count is not reached, if any. A missing volume leaves no gap in the geometry."""
        declared = self.declared
        numbers = {volume[0].frame.gradient_number for volume in stack.volumes}
        stray_numbers = {header.instance_number for header in self.stray_images}
        unused = stray_numbers - {header.instance_number for header in self.headers}
        counted_strays = [number for number in unused if number and number <= declared.images]
        counts = {
            "volumes": (len(stack.volumes), declared.volumes),
            "images": (len(self.slices) + len(counted_strays), declared.images),
            "gradients": (sum(0 < n <= declared.gradient_numbers for n in numbers), declared.gradient_numbers),
            "b-values": (len({weighting.bvalue for weighting in self.weightings}), declared.bvalues),
        }
        short = (f"it has {has} of {due} {what}" for what, (has, due) in counts.items() if has < due)
        return next(short, "")

    def numbering(self, stack: Stack) -> Numbering:
        """Return what the instance numbers say about lost files.

        Where no count is declared, they are the only trace of a lost volume or end slice.
        """
        declared = self.declared
        is_counted = declared.gradient_numbers or declared.volumes > 1 or declared.images == len(self.slices)
        return Numbering() if is_counted or len(stack.volumes) == 1 else check_numbering(stack, self.stray_images)


class JoinedSeries(Series):
    """One scan that came as several series. It has the identity and protocol of the first."""

    def __init__(self, parts: Sequence[Series]) -> None:
        super().__init__(header for part in parts for header in part.received)
        self.parts = tuple(parts)
        self.first, self.protocol = parts[0].first, parts[0].protocol
        self.uid, self.number = parts[0].uid, parts[0].number

    @property
    def name(self) -> str:
        """Return a name that mentions the other parts too."""
        others = self.parts[1:]
        return f"{self.parts[0].name} with {others[0].name if len(others) == 1 else f'{len(others)} other series'}"


def group_series(headers: Iterable[Header]) -> list[Series]:
    """Group headers into series, sorted by study date and series number whatever the order of the headers."""
    groups = defaultdict(list)
    for header in headers:
        groups[header.study_uid, header.series_uid].append(header)
    return sorted(map(Series, groups.values()), key=lambda series: (series.recency, series.first.study_uid))


def _preference(header: Header) -> tuple:
    """Return a sort key that puts valid, original images first, so that they are kept and represent the series."""
    flaws = bool(header.damage), not header.frames, header.lossy, header.protocol.image_type[:1] == ("DERIVED",)
    return *flaws, header.instance_number or 0, header.instance_uid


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
