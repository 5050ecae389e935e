"""Spectra over the posterior electrodes, and the alpha peak and powers in them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import mne
import numpy as np
from scipy import signal, stats

from consult_node.functional.eeg.conditions import Session
from consult_node.functional.eeg.files import CLOSED, OPEN
from consult_node.functional.eeg.recording import RATE_HZ
from pipeline.findings import Refusal, refused
from pipeline.side import Side

ALPHA_HZ = (8.0, 13.0)
BOTH = "both"
# Windows of 2 s that overlap by half, padded so that the spectrum has a value every 0.1 Hz.
WINDOW, STEP, PADDED = 2 * RATE_HZ, RATE_HZ, 10 * RATE_HZ
FREQUENCIES_HZ = np.arange(PADDED // 2 + 1) / 10
# About ten seconds. Fewer windows give too rough a spectrum.
MIN_WINDOWS = 8
# A window whose amplitude is this many times the median window's, or as many times less, holds a movement or a gap.
SPOILT = 5.0
# The background is a power law through these bands, on either side of alpha.
BACKGROUND_HZ = ((3.0, 6.5), (15.0, 30.0))
# A spectrum with a knee bulges above that law. An exponential through these nearer bands follows it there.
SHOULDERS_HZ = ((4.0, 7.0), (14.0, 17.0))
# A peak is at least twice the background, and more than noise reaches at one frequency with this chance.
MIN_PEAK_RATIO, PEAK_CHANCE = 2.0, 1e-4
# It must also stand this far above the troughs beside it, so that a ripple on a slope is no peak.
MIN_PROMINENCE = 1.5


@dataclass(frozen=True, eq=False)
class Spectra:
    """The mean spectra of some electrodes in µV²/Hz, at `FREQUENCIES_HZ`."""

    electrodes: list[str]
    closed: np.ndarray
    open: np.ndarray
    windows: int  # with eyes closed

    def peak_hz(self) -> float | None:
        """Return the frequency of the highest alpha peak with eyes closed, or None if none stands out."""
        freedom = 1.8 * self.windows  # 2 for each window, less what their overlap costs
        needed = max(MIN_PEAK_RATIO, stats.chi2.isf(PEAK_CHANCE, freedom) / freedom)
        peaks, _ = signal.find_peaks(np.log(self.closed), prominence=np.log(MIN_PROMINENCE), wlen=100)
        peaks = peaks[within(FREQUENCIES_HZ[peaks], ALPHA_HZ)]
        peaks = peaks[self.closed[peaks] >= needed * self._background(FREQUENCIES_HZ[peaks])]
        return float(FREQUENCIES_HZ[peaks[self.closed[peaks].argmax()]]) if len(peaks) else None

    def powers(self) -> dict[str, float]:
        """Return the greatest and the mean alpha power of each condition and of their difference, and their ratio."""
        band = within(FREQUENCIES_HZ, ALPHA_HZ)
        spectra = {CLOSED: self.closed[band], OPEN: self.open[band], "difference": (self.closed - self.open)[band]}
        powers = {
            f"alpha_{statistic}_{name}_uv2_hz": getattr(spectrum, statistic)()
            for name, spectrum in spectra.items()
            for statistic in ("max", "mean")
        }
        powers["alpha_closed_to_open"] = spectra[CLOSED].mean() / spectra[OPEN].mean()
        return {key: float(f"{value:.4g}") for key, value in powers.items()}

    def _background(self, frequencies_hz: np.ndarray) -> np.ndarray:
        flanks = np.logical_or(*(within(FREQUENCIES_HZ, band) for band in BACKGROUND_HZ))
        line = np.polyfit(np.log(FREQUENCIES_HZ[flanks]), np.log(self.closed[flanks]), 1)
        levels = [np.log(self.closed[within(FREQUENCIES_HZ, band)].mean()) for band in SHOULDERS_HZ]
        near = np.interp(frequencies_hz, np.mean(SHOULDERS_HZ, axis=1), levels)
        return np.exp(np.maximum(np.polyval(line, np.log(frequencies_hz)), near))


def within(frequencies_hz: np.ndarray, band_hz: tuple[float, float]) -> np.ndarray:
    """Return which frequencies lie in the band, its ends included."""
    return (frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])


def posterior_electrodes(names: Iterable[str]) -> dict[str, list[str]]:
    """Return the P, PO and O electrodes: all of them, and those of each side that has some.

    Raises `Refusal` if there are none.
    """
    found = [match for name in names if (match := re.fullmatch(r"(?:P|PO|O)(z|\d+)h?", name))]
    if not found:
        message = "The EEG has no P, PO or O electrode, where alpha is measured. Record with them."
        raise Refusal(refused("no_posterior_electrodes", message))
    sides = {
        side.value: [match[0] for match in found if match[1] != "z" and int(match[1]) % 2 == (side is Side.LEFT)]
        for side in Side
    }
    return {BOTH: [match[0] for match in found]} | {side: names for side, names in sides.items() if names}


def usable_windows(session: Session) -> dict[str, np.ndarray]:
    """Return the first sample of each window that lies within a condition and is not spoilt.

    Raises `Refusal` if a condition has too few.
    """
    data = session.raw.get_data(posterior_electrodes(session.raw.ch_names)[BOTH])
    windows = {}
    for condition, samples in session.samples.items():
        starts = np.array([i for i in range(0, len(samples) - WINDOW + 1, STEP) if samples[i : i + WINDOW].all()], int)
        if len(starts):
            amplitude = np.array([data[:, start : start + WINDOW].std(axis=1).mean() for start in starts])
            starts = starts[(amplitude <= SPOILT * np.median(amplitude)) & (amplitude >= np.median(amplitude) / SPOILT)]
        if len(starts) < MIN_WINDOWS:
            message = f"The EEG has under {MIN_WINDOWS + 1} usable seconds with eyes {condition}. Record for longer."
            raise Refusal(refused("eeg_too_short", message))
        windows[condition] = starts
    return windows


def spectra_of(raw: mne.io.BaseRaw, windows: dict[str, np.ndarray]) -> dict[str, Spectra]:
    """Return the spectra against the average reference, for `BOTH` sides together and for each.

    Raises `Refusal` if every electrode has the same signal, which that reference removes.
    """
    recorded = raw.get_data(units="uV")
    data, regions = recorded - recorded.mean(axis=0), posterior_electrodes(raw.ch_names)
    if data.std() <= 1e-6 * recorded.std():
        raise Refusal(refused("no_signal", "Every electrode has the same signal. Check the reference electrode."))
    power = {
        (condition, name): signal.periodogram(
            data[raw.ch_names.index(name), starts[:, None] + np.arange(WINDOW)], RATE_HZ, "hann", PADDED
        )[1].mean(axis=0)
        for condition, starts in windows.items()
        for name in regions[BOTH]
    }

    def mean(condition: str, names: list[str]) -> np.ndarray:
        return np.mean([power[condition, name] for name in names], axis=0)

    count = len(windows[CLOSED])
    return {region: Spectra(names, mean(CLOSED, names), mean(OPEN, names), count) for region, names in regions.items()}
