"""Reads a BIDS events file as the timing of one of the three paradigms."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from pipeline.findings import UsageError
from pipeline.io.tables import Table, read_table

BLOCKS, HEMIFIELD, WEDGE = PARADIGMS = ("blocks", "hemifield", "wedge")
# Polar angles run anticlockwise from the right horizontal meridian, as the patient sees the screen.
RIGHT_DEGREES, LEFT_DEGREES = 0.0, 180.0
# The haemodynamic response smooths a quicker turn away.
MIN_TURN_S = 12.0
STEPS_PER_TURN = 24

_ONSET = ("onset", "onset_s", "onset_sec", "onset_seconds", "onsets")
_DURATION = ("duration", "duration_s", "duration_sec", "duration_seconds", "durations")
_TYPE = ("trial_type", "trialtype", "condition", "type")
_ANGLE = ("angle", "polar_angle", "wedge_angle", "angle_deg", "angle_degrees", "polar_angle_deg")
_PERIOD = ("period", "period_s")
_REST = re.compile(r"\b(rest(ing)?|baseline|fix(ation)?|off|(eyes)?closed?|ec|blank|dark|pause)\b")
_NOT_SHOWN = re.compile(r"\b(response|button|key ?press|trigger)\b")
_ANTICLOCKWISE = re.compile(r"\b(ccw|acw|anti|counter)")
_DIRECTIONS = {
    1: re.compile(r"\b(right|r|rvf|rhf)\b"),
    -1: re.compile(r"\b(left|l|lvf|lhf)\b"),
    1j: re.compile(r"\b(upper|up|top)\b"),
    -1j: re.compile(r"\b(lower|down|bottom)\b"),
}


class Event(NamedTuple):
    """One stimulus. Its onset counts from the start of the first stored volume."""

    onset_s: float
    duration_s: float
    degrees: float = 0.0  # its polar angle in the visual field, which `blocks` does not use


@dataclass(frozen=True)
class Timing:
    """A paradigm and its stimuli, in order. Rest is whatever lies between them."""

    paradigm: str
    events: tuple[Event, ...]
    angles_are_known: bool = True  # false for a wedge of which only the turns are given


def read_timing(path: Path, paradigm: str) -> Timing:
    """Return the timing that an events file gives for a paradigm.

    Raises `UsageError`, with the cause and the line, if the paradigm is unknown or the file does not describe it.
    """
    if paradigm not in PARADIGMS:
        raise UsageError(f"There is no paradigm called {paradigm!r}. Choose from {', '.join(PARADIGMS)}.")
    table = read_table(path, required=(_ONSET, _DURATION))
    column = _first_of(table, _TYPE)
    types = [_words(cell) for cell in table.text(column)] if column else [""] * len(table.lines)
    shown = {}
    durations = table.numbers("duration", allow_missing=True)
    for row, (onset_s, duration_s) in enumerate(zip(table.numbers("onset"), durations, strict=True)):
        if _REST.search(types[row]) or _NOT_SHOWN.search(types[row]):
            continue
        if not duration_s >= 0:
            raise table.error(row, "duration must be a number of seconds, and not negative.")
        shown[row] = Event(onset_s, duration_s)
    if not shown:
        raise UsageError(f"{path} lists only rest. Add a row for each time that the stimulus was shown.")
    if paradigm == WEDGE:
        return _wedge(table, shown, types)
    events = _hemifields(table, shown, types) if paradigm == HEMIFIELD else shown.values()
    return Timing(paradigm, tuple(sorted(set(events))))


def _first_of(table: Table, names: tuple[str, ...]) -> str | None:
    return next((name for name in names if name in table.columns), None)


def _words(trial_type: str) -> str:
    """Return "LeftField_2" as "left field 2"."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+(?:\.\d+)?", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", trial_type))).casefold()


def _named_angle(trial_type: str) -> float | None:
    way = sum(way for way, words in _DIRECTIONS.items() if words.search(trial_type))
    return math.degrees(math.atan2(way.imag, way.real)) % 360 if way else None


def _hemifields(table: Table, shown: dict[int, Event], types: list[str]) -> list[Event]:
    events = []
    for row, event in shown.items():
        degrees = _named_angle(types[row])
        if degrees is None or degrees not in (RIGHT_DEGREES, LEFT_DEGREES):
            raise table.error(row, f"trial_type is {types[row][:40]!r}, where hemifield needs left, right or rest.")
        events.append(event._replace(degrees=degrees))
    if len({event.degrees for event in events}) < 2:
        raise UsageError(f"{table.path} shows one hemifield only. It needs rows for both left and right.")
    return events


def _wedge(table: Table, shown: dict[int, Event], types: list[str]) -> Timing:
    """Read a row for each position of the wedge, or else a row for each turn or run of turns."""
    angles = _positions(table, shown, types)
    if len(set(angles.values())) > 2:
        if max(angles.values()) - min(angles.values()) <= 180:
            raise UsageError(f"The angles in {table.path} do not go round the visual field. Give them in degrees.")
        return Timing(WEDGE, tuple(sorted({shown[row]._replace(degrees=angle) for row, angle in angles.items()})))
    column = _first_of(table, _PERIOD)
    periods_s = table.numbers(column or "duration", allow_missing=True)
    events, turns = set(), 0.0
    for row, (onset_s, duration_s, _) in shown.items():
        if not MIN_TURN_S <= periods_s[row] <= duration_s < 1000 * periods_s[row]:
            advice = "Give each position's angle in a column called angle, or one row for each whole turn."
            raise table.error(row, f"this is not a turn of the wedge that lasts {MIN_TURN_S:g} s or more. {advice}")
        step_s, way = periods_s[row] / STEPS_PER_TURN, 1 if _ANTICLOCKWISE.search(types[row]) else -1
        for step in range(round(duration_s / step_s)):
            degrees = angles.get(row, 0.0) + way * (step + 0.5) * 360 / STEPS_PER_TURN
            events.add(Event(onset_s + step * step_s, step_s, degrees % 360))
        turns += duration_s / periods_s[row]
    if turns < 2:
        raise UsageError(f"{table.path} has one turn of the wedge. Give a row for each, or a column called period.")
    return Timing(WEDGE, tuple(sorted(events)), angles_are_known=False)


def _positions(table: Table, shown: dict[int, Event], types: list[str]) -> dict[int, float]:
    """Return each row's angle, from its own column or from names such as upper_left or wedge_135, or else nothing."""
    if column := _first_of(table, _ANGLE):
        angles = table.numbers(column, allow_missing=True)
        if lacking := [row for row in shown if math.isnan(angles[row])]:
            raise table.error(lacking[0], f"{column} has no value. If nothing was shown, call its trial_type rest.")
        return {row: angles[row] for row in shown}
    named = {row: angle for row in shown if (angle := _named_angle(types[row])) is not None}
    if len(named) == len(shown):
        return named
    numbered = {row: float(found[1]) for row in shown if (found := re.fullmatch(r"\D*([\d.]+)\D*", types[row]))}
    # Turns may be numbered too, but never so far.
    return numbered if len(numbered) == len(shown) and 180 < max(numbered.values()) <= 360 else {}
