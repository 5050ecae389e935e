"""Gives each series of a study its role, and the reason."""

from collections.abc import Iterable
from enum import StrEnum

import numpy as np

from dicom_profiles.intake.parsing.header import Header
from dicom_profiles.intake.selection import choice
from dicom_profiles.intake.series import field_maps, split_scans
from dicom_profiles.intake.series.instances import Series, group_series
from dicom_profiles.intake.series.kinds import (
    FIRST_INVERSION,
    SeriesKind,
    classify_series,
    is_first_inversion_of,
    is_marked_derived,
)
from pipeline.core.gradient_table import MIN_DIRECTIONS
from pipeline.core.scans import shells_of


class Role(StrEnum):
    """What a job uses a series for."""

    T1 = "t1"
    DIFFUSION = "diffusion"
    # The pipeline gets the next three as extra series, and decides from the images what to do with each.
    REVERSE_PHASE = "reverse_phase"
    SHELL = "shell"
    COMPANION = "companion"
    PART = "part"  # the rest of a scan whose role another series has
    FIELD_MAP = "field_map"
    REGION = "region"
    BOLD = "bold"  # given only by a node that knows its timing
    SET_ASIDE = "set_aside"


class SeriesAssignment:
    """The role of each series in a study. `t1` and `diffusion` are the best candidates, even if they have a flaw."""

    def __init__(self, headers: Iterable[Header]) -> None:
        self.received = group_series(headers)  # as the DICOM series came
        self.series = list(self.received)  # with those that form one scan joined
        classified = {series: classify_series(series) for series in self.series}
        self.kinds = {series: kind for series, (kind, _) in classified.items()}
        self.roles = {series: (Role.SET_ASIDE, reason) for series, (_, reason) in classified.items()}
        self.left_out: list[Series] = []  # would have been used, or might have been, but for a flaw
        self.spare_t1s: dict[Series, str] = {}  # with the reason why each was not chosen
        self.unused_field_maps: list[Series] = []  # complete, but without the rest of their field map
        self.borrows_b0: Series | None = None  # a scan whose only b0 was acquired apart from it
        self._reclassify_by_neighbours()
        self._join_split_scans()
        self.diffusion = self._assign_diffusion()
        self.t1 = self._assign_t1()
        self.companions = self._assign_extra_series()
        self.field_map = self._assign_field_map()
        self.segmentations = self.of_kind(SeriesKind.SEGMENTATION)
        for series in self.segmentations:
            self._assign(series, Role.REGION)

    def of_kind(self, *kinds: SeriesKind) -> list[Series]:
        """Return the series of these kinds."""
        return [series for series in self.series if self.kinds[series] in kinds]

    @property
    def used(self) -> list[Series]:
        """Return the series that are not set aside."""
        return [series for series in self.series if self.roles[series][0] is not Role.SET_ASIDE]

    def scan_of(self, received: Series) -> Series:
        """Return the scan that a DICOM series is, or is a part of."""
        return received if received in self.series else next(scan for scan in self.series if received in scan.parts)

    def role_of(self, received: Series) -> tuple[Role, str]:
        """Return the role of a DICOM series, and the reason for it."""
        scan = self.scan_of(received)
        role, reason = self.roles[scan]
        if received is scan.parts[0] or role is Role.SET_ASIDE:
            return role, reason
        return Role.PART, f"it continues {scan.parts[0].name}, and is read as one scan with it"

    def _reclassify_by_neighbours(self) -> None:
        """Reclassify the series whose kind shows only beside the others that were acquired with them."""
        fields = self.of_kind(SeriesKind.FIELD_MAP)
        for series in self.of_kind(SeriesKind.PREPARED_T1, SeriesKind.OTHER_T1, SeriesKind.OTHER):
            if any(field_maps.is_magnitude_for(series, field) for field in fields) and not is_marked_derived(series):
                self._reclassify(series, SeriesKind.FIELD_MAP, self.roles[fields[0]][1])
        for series in self.of_kind(SeriesKind.PREPARED_T1):
            if any(is_first_inversion_of(series, other) for other in self.series):
                self._reclassify(series, SeriesKind.OTHER, FIRST_INVERSION)

    def _reclassify(self, series: Series, kind: SeriesKind, reason: str) -> None:
        self.kinds[series], self.roles[series] = kind, (Role.SET_ASIDE, reason)

    def _join_split_scans(self) -> None:
        scans = split_scans.join_split_scans(
            self.of_kind(SeriesKind.PREPARED_T1, SeriesKind.OTHER_T1), lambda t1: not t1.flaw
        )
        parts = self.of_kind(SeriesKind.DIFFUSION, SeriesKind.B0)
        if choice.is_early_xa_export(parts):
            parts = [series for series in parts if not choice.is_one_xa_volume(series)]
        for scan in scans + split_scans.join_split_scans(parts, choice.is_complete_diffusion):
            self._replace_parts(scan)
        raw = self.of_kind(SeriesKind.DIFFUSION)
        if raw and not any(map(choice.is_complete_diffusion, raw)):
            main = max(raw, key=choice.count_directions)
            joined = split_scans.with_b0_of_another_scan(main, self.of_kind(SeriesKind.B0))
            if joined and not choice.has_b0(main):
                self._replace_parts(joined)
                self.borrows_b0 = joined

    def _replace_parts(self, scan: Series) -> None:
        if len(scan.parts) > 1:
            self.series = [series for series in self.series if series.parts[0] not in scan.parts] + [scan]
            self._reclassify(scan, *classify_series(scan))

    def _assign(self, series: Series, role: Role, why: str = "") -> None:
        what = self.roles[series][1]
        self.roles[series] = (role, f"{what}: {why}" if why else what)

    def _assign_diffusion(self) -> Series | None:
        raw = self.of_kind(SeriesKind.DIFFUSION)
        main = max(
            (one for one in raw if not choice.is_superseded(one, raw)), key=choice.diffusion_merits, default=None
        )
        if main is None or not (choice.has_enough_directions(main) or main.flaw):
            return None
        self._assign(main, Role.DIFFUSION, f"the main series, with {choice.count_directions(main)} directions")
        return main

    def _assign_t1(self) -> Series | None:
        candidates = self.of_kind(SeriesKind.PREPARED_T1, SeriesKind.OTHER_T1)
        merits = {series: choice.t1_merits(series, self.kinds[series], self.diffusion) for series in candidates}
        if not candidates:
            return None
        best = max(candidates, key=lambda series: tuple(merits[series].values()))
        self._assign(best, Role.T1, f"the best of {len(candidates)}" if len(candidates) > 1 else "")
        for series in candidates:
            if series is not best:
                lack = next(
                    (lack for lack, value in merits[series].items() if value != merits[best][lack]), "is a copy"
                )
                self.spare_t1s[series] = lack
                self._assign(series, Role.SET_ASIDE, f"{best.name} is preferred, because this one {lack}")
                if series.flaw and choice.could_have_won(merits[series], merits[best]):
                    self.left_out.append(series)
        return best

    def _assign_extra_series(self) -> list[Series]:
        main = self.diffusion
        others = [series for series in self.of_kind(SeriesKind.DIFFUSION, SeriesKind.B0) if series is not main]
        if main is None:
            for series in others:
                self._assign(series, Role.SET_ASIDE, f"fewer than {MIN_DIRECTIONS} directions")
            return []
        originals = {} if main.flaw else {choice.acquisition_of(main): main}
        for series in self._keep_usable(sorted(others, key=choice.diffusion_merits, reverse=True)):
            if is_marked_derived(series):
                self._assign(series, Role.SET_ASIDE, "marked as derived")
            elif (original := originals.setdefault(choice.acquisition_of(series), series)) is not series:
                self._assign(series, Role.SET_ASIDE, f"a copy of the acquisition in {original.name}")
            else:
                self._assign(series, *_extra_series_role(series, main))
        return [series for series in originals.values() if series is not main]

    def _assign_field_map(self) -> field_maps.FieldMapParts | None:
        candidates = self._keep_usable(self.of_kind(SeriesKind.FIELD_MAP))
        parts = field_maps.choose_field_map(candidates)
        for series in candidates:
            if parts and (holds := parts.held_by(series)):
                self._assign(series, Role.FIELD_MAP, "its " + " and ".join(holds))
            else:
                why = (
                    "another is used"
                    if parts
                    else "it needs a magnitude, and phases with two echo times or a map in Hz"
                )
                self._assign(series, Role.SET_ASIDE, why)
        self.unused_field_maps = [] if parts else candidates
        return parts

    def _keep_usable(self, candidates: list[Series]) -> list[Series]:
        """Return the candidates without a flaw from the main diffusion's study, and set the others aside.

        A series from another visit was acquired in another B0 field.
        """
        kept = []
        for series in candidates:
            if self.diffusion and series.first.study_uid != self.diffusion.first.study_uid:
                self._assign(series, Role.SET_ASIDE, "from another study than the main diffusion series")
            elif series.flaw:
                self._assign(series, Role.SET_ASIDE, series.flaw.evidence)
                self.left_out.append(series)
            else:
                kept.append(series)
        return kept


def _extra_series_role(series: Series, main: Series) -> tuple[Role, str]:
    reversed_ = choice.is_reversed(series, main)
    if reversed_:
        return Role.REVERSE_PHASE, f"its phase encoding is opposite to that of {main.name}"
    if not main.flaw and _adds_shell(series, main):
        return Role.SHELL, f"extra b-values with the geometry and echo time of {main.name}, if the images agree"
    if reversed_ is None:
        return Role.COMPANION, f"only the images can tell whether it reverses or repeats {main.name}"
    return Role.COMPANION, f"it has the phase encoding of {main.name}, and is merged only if all else agrees"


def _adds_shell(series: Series, main: Series) -> bool:
    def shells(*group: Series) -> int:
        return len(shells_of(np.array([0.0] + [w.bvalue or 0.0 for one in group for w in one.weightings]))[0])

    same_echo = {w.echo_ms for w in series.weightings} == {w.echo_ms for w in main.weightings}
    return same_echo and series.stack.shares_grid_with(main.stack) and shells(series, main) > shells(main)
