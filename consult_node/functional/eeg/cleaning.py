"""The published cleaning: noisy electrodes are interpolated, and components without alpha are dropped."""

import mne
import numpy as np
from scipy import signal, stats

from consult_node.functional.eeg.alpha import ALPHA_HZ, WINDOW, within
from consult_node.functional.eeg.conditions import Session
from consult_node.functional.eeg.recording import RATE_HZ
from pipeline.findings import Refusal, refused

# With fewer, neither an average reference nor interpolation means much.
MIN_ELECTRODES = 4
# An electrode is flat below, or noisy above, these multiples of the median electrode's amplitude.
FLAT, NOISY = 0.05, 5.0
# An electrode that follows no other has come loose, if most do follow one (Bigdely-Shamlo et al. 2015).
LOOSE_CORRELATION, USUAL_CORRELATION = 0.4, 0.8
# The published rules for a component: its spectrum as z over this band, and the limits for alpha and for a weight.
COMPONENT_BAND_HZ, ALPHA_Z, WEIGHT_Z = (5.0, 18.0), 1.0, 4.0
# ICA needs about this many samples for each of its weights, which limits the number of components.
SAMPLES_PER_WEIGHT = 20
_HEAD_CENTRE_M = (0.0, 0.0, 0.04)


def interpolate_noisy(session: Session) -> list[str]:
    """Replace flat, noisy and loose electrodes by interpolation, and return their names.

    Raises `Refusal` if too few are left.
    """
    raw = session.raw
    bad = np.isin(raw.ch_names, raw.info["bads"])
    for samples in session.samples.values():
        bad |= _is_bad(raw.get_data()[:, samples])
    if (good := int((~bad).sum())) < max(MIN_ELECTRODES, len(bad) / 2):
        message = (
            f"Only {good} of {len(bad)} scalp electrodes have a usable signal. At least {MIN_ELECTRODES}, and half of "
            "all, are needed. Check their contact, and record again."
        )
        raise Refusal(refused("few_electrodes", message))
    names = [name for name, is_bad in zip(raw.ch_names, bad, strict=True) if is_bad]
    raw.info["bads"] = list(names)
    if names:
        raw.interpolate_bads(origin=_HEAD_CENTRE_M)
    return names


def drop_components(session: Session, interpolated: int) -> tuple[mne.io.BaseRaw, int, int]:
    """Return the recording without the components that the published rules drop, their number, and that of all."""
    used = np.logical_or(*session.samples.values())
    part = mne.io.RawArray(session.raw.get_data()[:, used], session.raw.info)
    # One less, because a recording may have had an average reference already.
    count = min(len(part.ch_names) - interpolated - 1, int(np.sqrt(used.sum() / SAMPLES_PER_WEIGHT)))
    ica = mne.preprocessing.ICA(count, method="fastica", max_iter=200, random_state=0).fit(part)
    frequencies, power = signal.welch(ica.get_sources(part).get_data(), RATE_HZ, nperseg=WINDOW)
    band = within(frequencies, COMPONENT_BAND_HZ)
    alpha_z = stats.zscore(power[:, band], axis=1)[:, within(frequencies[band], ALPHA_HZ)].max(axis=1)
    weight_z = np.abs(stats.zscore(ica.get_components(), axis=0)).max(axis=0)
    dropped = np.flatnonzero((alpha_z <= ALPHA_Z) | (weight_z > WEIGHT_Z))
    return ica.apply(session.raw.copy(), exclude=list(dropped)), len(dropped), count


def _is_bad(data: np.ndarray) -> np.ndarray:
    # Strong alpha is not noise, so amplitudes are compared without it.
    data_without_alpha = signal.sosfiltfilt(signal.butter(2, (7, 14), "bandstop", fs=RATE_HZ, output="sos"), data)
    amplitude = stats.median_abs_deviation(data_without_alpha, axis=1)
    usual = np.median(amplitude)
    bad = (amplitude <= FLAT * usual) | (amplitude > NOISY * usual) | (amplitude < 1e-12)
    if (~bad).sum() >= MIN_ELECTRODES:
        best = np.abs(np.corrcoef(data[~bad]) - np.eye((~bad).sum())).max(axis=1)
        bad[~bad] = (best < LOOSE_CORRELATION) & (np.median(best) > USUAL_CORRELATION)
    return bad
