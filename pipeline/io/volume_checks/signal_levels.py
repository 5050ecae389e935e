"""Checks each volume's b-value against how bright it is."""

from dataclasses import replace

import numpy as np

from pipeline.core.scans import DiffusionScan, shells_of
from pipeline.findings import Finding, note, review
from pipeline.io.volume_checks.thumbnails import (
    correlations,
    describe_volumes,
    mean_pattern,
    patterns_of,
    thumbnails_of,
    with_volumes,
)

# Drift and T1 saturation set the b0 volumes of one series up to about 10% apart.
_SAME_LEVEL = 1.25
# From this b-value on, a head's b0 is brighter than its weighted volumes by more than the next factor.
_CLEAR_B, _CLEARLY_BRIGHTER = 400.0, 1.3
# In mm²/s. Nothing in a head diffuses faster than free water at body temperature.
_MAX_DIFFUSIVITY = 3e-3
# Tissue keeps far more signal than water. Real heads' b0 are 3 times as bright as b = 1000, and 6 times as b = 2500.
_MAX_RATIO_PER_B = 0.015
# Over a whole head, the direction changes the signal of a shell by less than 10%, and motion can only lower it.
_SHELL_SCATTER = 0.1
_SHELL_RANGE, _SCATTERED_SHELL_RANGE = (0.4, 1.5), (0.4, 2.5)
_TRACE_RANGE = (0.6, 1.5)
_MIN_SHELL_VOLUMES = 4
# Two b0 volumes of one head correlate above the first figure, and a b0 and the weighted mean above the second.
_SAME_CONTRAST, _SAME_OBJECT = 0.9, 0.5
_ADVICE = "Check the series, or send it straight from the scanner."


class _Levels:
    """The mean signal of each volume in the head, and what its b-value leads one to expect."""

    def __init__(self, scan: DiffusionScan) -> None:
        thumbnails = thumbnails_of(scan.image).data
        self.patterns = patterns_of(thumbnails)
        typical = self.patterns.mean(axis=3)
        self.signal = thumbnails[typical >= min(0, typical.max())].mean(axis=0, dtype=float)
        self.b0 = scan.is_b0
        self.directional = ~self.b0 & scan.bvecs.any(axis=1)
        self.of_shell = np.full(len(self.signal), np.nan)
        self.shell_size = np.zeros(len(self.signal), int)
        self.lowest_shell, self._lowest_b = np.zeros_like(self.b0), 0.0
        bvalues, shell = shells_of(scan.bvals)
        for index, bvalue in enumerate(bvalues):
            members = self.directional & (shell == index)
            if members.any():
                # Below the median, so that it holds even if half of the shell are mislabelled b0 volumes.
                self.of_shell[shell == index] = np.percentile(self.signal[members], 40)
                self.shell_size[shell == index] = members.sum()
                if bvalue >= _CLEAR_B and not self.lowest_shell.any():
                    self.lowest_shell, self._lowest_b = members, float(bvalue)

    def over_weighted(self) -> np.ndarray:
        return self.signal / max(self.of_shell[self.lowest_shell][0], 1e-12)

    def could_be_b0(self) -> np.ndarray:
        if not self.lowest_shell.any():
            return self.signal > 0
        ratio = self.over_weighted()
        highest = min(np.exp(_MAX_DIFFUSIVITY * min(self._lowest_b, 1e4)), _MAX_RATIO_PER_B * self._lowest_b)
        return (ratio >= _CLEARLY_BRIGHTER) & (ratio <= highest)

    def near(self, level: float) -> np.ndarray:
        return (self.signal <= level * _SAME_LEVEL) & (self.signal >= level / _SAME_LEVEL)

    def within(self, limits: tuple[float, float]) -> np.ndarray:
        return (self.signal >= limits[0] * self.of_shell) & (self.signal <= limits[1] * self.of_shell)

    def unlike_their_shell(self) -> np.ndarray:
        judged = self.directional & (self.shell_size >= _MIN_SHELL_VOLUMES)
        is_tight = self.within((1 - _SHELL_SCATTER, 1 + _SHELL_SCATTER))[judged].sum() > judged.sum() / 2
        return judged & ~self.within(_SHELL_RANGE if is_tight else _SCATTERED_SHELL_RANGE)

    def similarity_to(self, chosen: np.ndarray) -> np.ndarray:
        return correlations(self.patterns, mean_pattern(self.patterns[..., chosen]))

    def have_contrast_of(self, b0: np.ndarray) -> np.ndarray:
        to_weighted = self.similarity_to(self.lowest_shell) if self.lowest_shell.any() else 0.0
        return self.similarity_to(b0) >= np.maximum(_SAME_CONTRAST, to_weighted - 1e-3)


def check_signal_levels(scan: DiffusionScan) -> tuple[DiffusionScan, list[Finding]]:
    """Return the scan with its b-values checked against its signal, and a finding for each change.

    b0 volumes that are labelled as weighted are relabelled, and all b0 volumes are brought to one scale. Trace images,
    and volumes whose signal fits no label, are left out.
    """
    levels = _Levels(scan)
    reference = _reference_b0s(levels)
    b0_level = float(np.median(levels.signal[reference])) if reference.any() else 0.0
    like_b0 = levels.have_contrast_of(reference) if reference.any() else np.zeros_like(reference)
    undirected = ~levels.b0 & ~levels.directional

    # NaN compares as false, so this also holds where the shell has no volume with a direction.
    above_shell = ~(levels.signal < _CLEARLY_BRIGHTER * levels.of_shell) & (scan.bvals >= _CLEAR_B)
    as_bright_as_b0 = above_shell & levels.could_be_b0()
    as_bright_as_b0 &= levels.near(b0_level) if reference.any() else np.isfinite(levels.of_shell)
    hidden_b0 = as_bright_as_b0 & (undirected | like_b0)
    traces = undirected & ~hidden_b0 & (levels.within(_TRACE_RANGE) | np.isnan(levels.of_shell))
    off_scale = levels.b0 & ~reference & reference.any()
    rescaled = off_scale & like_b0
    suspect = off_scale | undirected | levels.unlike_their_shell() | (as_bright_as_b0 & reference.any())
    misfits = suspect & ~(hidden_b0 | traces | rescaled)

    findings = [
        *_relabelling_findings(scan, hidden_b0 & undirected, hidden_b0 & levels.directional),
        *_scale_findings(scan, levels, reference, rescaled),
        *_trace_findings(scan, traces),
        *_b0_level_findings(scan, levels, reference),
    ]
    if misfits.any():
        message = (
            f"In {scan.name}, the signal of {describe_volumes(misfits)} does not fit the recorded b-value, "
            "and is left out."
        )
        findings.append(review("signal_mismatch", f"{message} {_ADVICE}"))
    if rescaled.any():
        gains = np.where(rescaled, b0_level / np.maximum(levels.signal, 1e-12), 1).astype(np.float32)
        scan = replace(scan, image=scan.image.with_data(scan.image.data * gains))
    if hidden_b0.any():
        scan = replace(scan, bvals=scan.bvals * ~hidden_b0, bvecs=np.where(hidden_b0[:, None], 0.0, scan.bvecs))
    return with_volumes(scan, ~(traces | misfits)), findings


def _reference_b0s(levels: _Levels) -> np.ndarray:
    """Return the largest group of b0 volumes on one scale, preferring a scale that fits the weighted volumes."""
    plausible = levels.could_be_b0()
    groups = {index: levels.b0 & levels.near(levels.signal[index]) for index in np.flatnonzero(levels.b0)}
    best = max(groups, key=lambda index: (plausible[index], groups[index].sum()), default=None)
    return levels.b0 if best is None else groups[best]


def _relabelling_findings(scan: DiffusionScan, undirected: np.ndarray, directional: np.ndarray) -> list[Finding]:
    findings = []
    if undirected.any():
        message = (
            f"In {scan.name}, b = 0 is used for {describe_volumes(undirected)}: despite the recorded b-value, "
            "there is no gradient direction and the signal is that of a b0."
        )
        findings.append(note("b0_relabelled", message))
    if directional.any():
        message = (
            f"In {scan.name}, b = 0 is used for {describe_volumes(directional)}: despite the recorded b-value and "
            "direction, the signal and contrast are those of a b0. The rest of the gradient table may be wrong too. "
            f"{_ADVICE}"
        )
        findings.append(review("b0_relabelled", message))
    return findings


def _scale_findings(scan: DiffusionScan, levels: _Levels, reference: np.ndarray, rescaled: np.ndarray) -> list[Finding]:
    if not rescaled.any():
        return []
    message = (
        f"In {scan.name}, the b0 volumes are not on one scale, and {describe_volumes(rescaled)} had to be rescaled."
    )
    if reference.sum() > levels.b0.sum() / 2 or not (rescaled & levels.could_be_b0()).any():
        return [note("b0_rescaled", message)]
    return [review("b0_rescaled", f"{message} Which scale is right is not certain, and FA depends on it. {_ADVICE}")]


def _trace_findings(scan: DiffusionScan, traces: np.ndarray) -> list[Finding]:
    if not traces.any():
        return []
    message = f"In {scan.name}, weighted images without a direction are left out: {describe_volumes(traces)}."
    # A scanner derives one trace for each shell. More have lost their directions.
    if traces.sum() <= len(set(scan.bvals[traces])):
        return [note("trace_volumes", f"{message} Scanners add such a trace image to each shell.")]
    return [review("trace_volumes", f"{message} They are too many to be trace images. {_ADVICE}")]


def _b0_level_findings(scan: DiffusionScan, levels: _Levels, reference: np.ndarray) -> list[Finding]:
    if not reference.any() or not levels.lowest_shell.any() or levels.could_be_b0()[reference].any():
        return []
    ratio = float(np.median(levels.over_weighted()[reference]))
    # Volumes of mere noise are equally bright whatever their b-value. Preprocessing refuses those.
    shows_nothing = levels.similarity_to(levels.lowest_shell)[reference].max() < _SAME_OBJECT
    if shows_nothing and _SCATTERED_SHELL_RANGE[0] < ratio < _SCATTERED_SHELL_RANGE[1]:
        return []
    message = (
        f"In {scan.name}, the b0 is {ratio:.2g} times as bright as the weighted volumes, which diffusion in a head "
        f"cannot explain. The b-values are wrong, or the volumes are on different scales. {_ADVICE}"
    )
    return [review("signal_mismatch", message)]
