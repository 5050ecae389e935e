"""Gives each series of a study its role, and the reason."""

from collections.abc import Iterable
from enum import StrEnum

import numpy as np

from dicom_profiles.intake import choice
from dicom_profiles.intake.header import Header
from dicom_profiles.intake.kinds import Kind, is_marked_derived, judge
from dicom_profiles.intake.series import Series, group_series
from pipeline.gradient_table import MIN_DIRECTIONS
from pipeline.scans import shells_of


class Role(StrEnum):
    T1 = "t1"
    DIFFUSION = "diffusion"
    # The next three are all companions to the pipeline, which decides from the images what to do with each.
    REVERSE_PHASE = "reverse_phase"
    SHELL = "shell"
    COMPANION = "companion"
    FIELD_MAP = "field_map"
    REGION = "region"
    SET_ASIDE = "set_aside"


class Cast:
    """The series that a job would use. `t1` and `diffusion` are the best there are, even with a flaw."""

    def __init__(self, headers: Iterable[Header]) -> None:
        self.series = group_series(headers)
        judged = {series: judge(series) for series in self.series}
        self.kinds = {series: kind for series, (kind, _) in judged.items()}
        self.roles = {series: (Role.SET_ASIDE, reason) for series, (_, reason) in judged.items()}
        self.left_out: list[Series] = []  # would have been used, or might have been, but for a flaw
        self.spare_t1s: dict[Series, str] = {}  # with what each falls short in
        self.diffusion = self._cast_diffusion()
        self.t1 = self._cast_t1()
        self.companions = self._cast_companions()
        self.field_map = self._cast_field_map()
        self.regions = self.of_kind(Kind.SEGMENTATION)
        for series in self.regions:
            self._give(series, Role.REGION)

    def of_kind(self, *kinds: Kind) -> list[Series]:
        return [series for series in self.series if self.kinds[series] in kinds]

    @property
    def used(self) -> list[Series]:
        return [series for series in self.series if self.roles[series][0] is not Role.SET_ASIDE]

    def _give(self, series: Series, role: Role, why: str = "") -> None:
        what = self.roles[series][1]
        self.roles[series] = (role, f"{what}: {why}" if why else what)

    def _cast_diffusion(self) -> Series | None:
        raw = self.of_kind(Kind.DIFFUSION)
        main = max(
            (one for one in raw if not choice.is_superseded(one, raw)), key=choice.diffusion_merits, default=None
        )
        if main is None or not (choice.has_enough_directions(main) or main.flaw):
            return None
        self._give(main, Role.DIFFUSION, f"the main series, with {choice.count_directions(main)} directions")
        return main

    def _cast_t1(self) -> Series | None:
        candidates = self.of_kind(Kind.PREPARED_T1, Kind.OTHER_T1)
        merits = {series: choice.t1_merits(series, self.kinds[series], self.diffusion) for series in candidates}
        if not candidates:
            return None
        best = max(candidates, key=lambda series: tuple(merits[series].values()))
        self._give(best, Role.T1, f"the best of {len(candidates)}" if len(candidates) > 1 else "")
        for series in candidates:
            if series is not best:
                lack = next(
                    (lack for lack, value in merits[series].items() if value != merits[best][lack]), "is a copy"
                )
                self.spare_t1s[series] = lack
                self._give(series, Role.SET_ASIDE, f"{best.name} is preferred, because this one {lack}")
                if series.flaw and choice.could_have_won(merits[series], merits[best]):
                    self.left_out.append(series)
        return best

    def _cast_companions(self) -> list[Series]:
        main = self.diffusion
        others = [series for series in self.of_kind(Kind.DIFFUSION, Kind.UNWEIGHTED) if series is not main]
        if main is None:
            for series in others:
                self._give(series, Role.SET_ASIDE, f"fewer than {MIN_DIRECTIONS} directions")
            return []
        originals = {} if main.flaw else {choice.acquisition_of(main): main}
        for series in self._whole_and_alongside(sorted(others, key=choice.diffusion_merits, reverse=True)):
            if is_marked_derived(series):
                self._give(series, Role.SET_ASIDE, "marked as derived")
            elif (original := originals.setdefault(choice.acquisition_of(series), series)) is not series:
                self._give(series, Role.SET_ASIDE, f"a copy of the acquisition in {original.name}")
            else:
                self._give(series, *_companion_role(series, main))
        return [series for series in originals.values() if series is not main]

    def _cast_field_map(self) -> choice.FieldMapParts | None:
        candidates = self._whole_and_alongside(self.of_kind(Kind.FIELD_MAP))
        parts = choice.choose_field_map(candidates)
        for series in candidates:
            if parts and series in (parts.field, parts.magnitude):
                holds = ["field"] * (series is parts.field) + ["magnitude"] * (series is parts.magnitude)
                self._give(series, Role.FIELD_MAP, "its " + " and ".join(holds))
            else:
                why = "another is used" if parts else "it needs a magnitude, and phases with two echo times or hertz"
                self._give(series, Role.SET_ASIDE, why)
        return parts

    def _whole_and_alongside(self, candidates: list[Series]) -> list[Series]:
        """Those that can help the main diffusion series. Another visit has another field."""
        kept = []
        for series in candidates:
            if self.diffusion and series.first.study_uid != self.diffusion.first.study_uid:
                self._give(series, Role.SET_ASIDE, "from another study than the main diffusion series")
            elif series.flaw:
                self._give(series, Role.SET_ASIDE, series.flaw.evidence)
                self.left_out.append(series)
            else:
                kept.append(series)
        return kept


def _companion_role(series: Series, main: Series) -> tuple[Role, str]:
    reversed_ = choice.is_reversed(series, main)
    if reversed_:
        return Role.REVERSE_PHASE, f"its phase encoding is opposite to that of {main.name}"
    if not main.flaw and _adds_shell(series, main):
        return Role.SHELL, f"further b-values with the geometry and echo time of {main.name}, if the images agree"
    if reversed_ is None:
        return Role.COMPANION, f"only the images can tell whether it reverses or repeats {main.name}"
    return Role.COMPANION, f"it has the phase encoding of {main.name}, and is merged only if all else agrees"


def _adds_shell(series: Series, main: Series) -> bool:
    def shells(*group: Series) -> int:
        return len(shells_of(np.array([0.0] + [w.bvalue or 0.0 for one in group for w in one.weightings]))[0])

    same_echo = {w.echo_ms for w in series.weightings} == {w.echo_ms for w in main.weightings}
    return same_echo and series.stack.shares_grid_with(main.stack) and shells(series, main) > shells(main)
