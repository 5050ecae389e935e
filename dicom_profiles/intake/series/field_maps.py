"""Finds the parts of a field map, which may share a series or have one for each echo and component."""

from collections.abc import Sequence
from typing import NamedTuple

from dicom_profiles.intake.parsing.header import HZ, MAGNITUDE, PHASE
from dicom_profiles.intake.series.instances import Series
from dicom_profiles.intake.series.stack import Volume

# The series of one scan differ in their recorded times by less than this. No field map is repeated as quickly.
_MAX_PAUSE_S = 10


class Echo(NamedTuple):
    """One volume of a field map, with the series that holds it."""

    series: Series
    volume: Volume

    @property
    def ms(self) -> float:
        """Return the echo time, or 0 if it is not recorded."""
        return self.volume[0].frame.weighting.echo_ms or 0


class FieldMapParts(NamedTuple):
    """The volumes that make up one field map."""

    field: tuple[Echo, ...]  # one in hertz, one phase difference, or the phases of two echoes
    magnitudes: tuple[Echo, ...]  # shortest echo first
    echo_gap_ms: float | None

    @property
    def in_hertz(self) -> bool:
        """Return whether the scanner has already computed the field in hertz."""
        return self.field[0].volume[0].frame.weighting.component == HZ

    def held_by(self, series: Series) -> list[str]:
        """Return which of "field" and "magnitude" a series holds."""
        parts = {"field": self.field, "magnitude": self.magnitudes}
        return [name for name, echoes in parts.items() if any(echo.series is series for echo in echoes)]


def choose_field_map(candidates: Sequence[Series]) -> FieldMapParts | None:
    """Return the latest field map that has all its parts among these whole series, or None."""
    for field in sorted(candidates, key=lambda series: series.recency, reverse=True):
        on_grid = [series for series in candidates if series.stack.shares_grid_with(field.stack)]
        nearest_first = sorted(on_grid, key=lambda series: _distance(series, field))
        magnitudes, phases = _echoes(nearest_first, MAGNITUDE), _echoes(nearest_first, PHASE)
        if not magnitudes:
            continue
        if in_hertz := _echoes([field], HZ):
            return FieldMapParts(in_hertz[:1], magnitudes, _gap_ms(magnitudes) or field.protocol.echo_gap_ms)
        if not _echoes([field], PHASE):
            continue
        # Without times to say otherwise, a second series of phase differences is a second field map.
        if _stores_difference(field) and not field.times_s:
            phases = _echoes([field], PHASE)
        gap_ms = _gap_ms(phases) or _gap_ms(magnitudes) or field.protocol.echo_gap_ms
        if gap_ms and gap_ms > 0 and not _lacks_second_phase(field, phases, magnitudes):
            return FieldMapParts(phases, magnitudes, gap_ms)
    return None


def is_magnitude_for(series: Series, field: Series) -> bool:
    """Return whether a series that says nothing of it holds the magnitudes of this field map."""
    ours, theirs = (
        (one.first.study_uid, one.protocol.sequence_name, one.protocol.repetition_ms) for one in (series, field)
    )
    is_magnitude = {weighting.component for weighting in series.weightings} == {MAGNITUDE}
    if ours != theirs or not is_magnitude or {"SE", "EP", "MP", "IR"}.intersection(series.protocol.technique):
        return False
    return _same_scan(series, field) and not (series.flaw or field.flaw) and series.stack.shares_grid_with(field.stack)


def _distance(series: Series, field: Series) -> tuple:
    return series is not field, not _same_scan(series, field), abs((series.number or 0) - (field.number or 0))


def _same_scan(one: Series, other: Series) -> bool:
    return (one.seconds_from(other) or 0) <= _MAX_PAUSE_S


def _echoes(nearest_first: Sequence[Series], component: str) -> tuple[Echo, ...]:
    """Return the two shortest echoes of the nearest series with this component, and of the others from its scan."""
    by_time: dict[float, Echo] = {}
    for series in nearest_first:
        if len(by_time) > 1 or not all(_same_scan(series, echo.series) for echo in by_time.values()):
            continue
        for volume in series.stack.volumes:
            if volume[0].frame.weighting.component == component:
                by_time.setdefault(Echo(series, volume).ms, Echo(series, volume))
    return tuple(by_time[ms] for ms in sorted(by_time)[:2])


def _gap_ms(echoes: tuple[Echo, ...]) -> float | None:
    return echoes[1].ms - echoes[0].ms if len(echoes) > 1 and echoes[0].ms else None


def _lacks_second_phase(field: Series, phases: tuple[Echo, ...], magnitudes: tuple[Echo, ...]) -> bool:
    """The phase of a single echo also holds the coil's phase, and must not be taken for a difference."""
    if len(phases) > 1:
        return not _gap_ms(phases)
    is_split = field is not magnitudes[0].series and field.protocol.vendor != "Siemens"
    is_first_echo = len(magnitudes) > 1 and phases[0].ms == magnitudes[0].ms
    return (is_split or is_first_echo) and not _stores_difference(field)


def _stores_difference(field: Series) -> bool:
    """Return whether the series is from Siemens' field-mapping sequence."""
    return "fm2d" in field.protocol.sequence_name
