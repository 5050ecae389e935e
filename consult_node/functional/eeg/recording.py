"""Reads an EEG recording, and names its electrodes as the 10-05 system does."""

import re
from functools import cache
from pathlib import Path

import mne
import numpy as np

from consult_node.functional.eeg.files import SUFFIXES
from pipeline.findings import Refusal, UsageError, refused

# Every recording is brought to this rate and band, so that two files can be joined, and mains hum is gone.
RATE_HZ = 128
BAND_HZ = (0.5, 40.0)
# The spectrum is read up to 30 Hz.
MIN_RATE_HZ = 64
# The paradigm takes five minutes. Two hours of 64 channels at 1 kHz fill 4 GiB.
MAX_SAMPLES = 2 * 3600 * 1000 * 64
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_OFF_THE_SCALP = {"a1", "a2", "m1", "m2"}
# A second electrode after the dash makes a bipolar channel, which cannot be given an average reference.
_LABEL = re.compile(r"(?:eeg[ _-]*)?([a-z0-9]+)(?:[ :_-]+(?:ref|le|ar|avg?|car|cz|[am][12]|a1a2|a12))?[. ]*")


def read_recording(path: Path) -> mne.io.BaseRaw:
    """Return the scalp electrodes of a recording, with their positions, resampled and filtered.

    Raises `UsageError` if the file cannot be read, and `Refusal` if alpha cannot be measured in it.
    """
    if path.suffix.lower() in (".eeg", ".vmrk") and path.with_suffix(".vhdr").exists():
        path = path.with_suffix(".vhdr")
    if not path.is_file():
        raise UsageError(f"{path} is not a file." if path.exists() else f"{path} does not exist.")
    if path.suffix.lower() not in SUFFIXES:
        raise UsageError(f"{path} is not of a known kind of EEG file. Give one of {', '.join(SUFFIXES)}.")
    try:
        raw = mne.io.read_raw(path)
        _keep_scalp_electrodes(raw)
        _check_size(raw)
        raw.load_data()
    except Refusal:
        raise
    except Exception as error:  # the readers raise many kinds for a damaged file
        raise UsageError(f"{path} cannot be read as EEG: {error or type(error).__name__}") from error
    # A channel with a lost sample is made flat, so that it is interpolated.
    raw.apply_function(lambda signal: signal if np.isfinite(signal).all() else np.zeros_like(signal))
    return raw.resample(RATE_HZ).filter(*BAND_HZ).set_montage(_montage())


def _keep_scalp_electrodes(raw: mne.io.BaseRaw) -> None:
    known = {name.casefold(): name for name in _montage().ch_names if name.casefold() not in _OFF_THE_SCALP}
    labels: dict[str, str] = {}
    for label, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True):
        match = _LABEL.fullmatch(label.strip().casefold())
        if kind == "eeg" and match and (name := known.get(_OLD_NAMES.get(match[1], match[1]))):
            labels.setdefault(name, label)
    if not labels:
        message = (
            f"No channel is named as a scalp electrode, such as O1 or Pz. The first are {', '.join(raw.ch_names[:4])}. "
            "Export the recording with 10-20 names and a common reference."
        )
        raise Refusal(refused("unknown_electrodes", message))
    raw.pick(list(labels.values())).rename_channels({label: name for name, label in labels.items()})


def _check_size(raw: mne.io.BaseRaw) -> None:
    if (rate_hz := raw.info["sfreq"]) < MIN_RATE_HZ:
        message = f"The EEG is sampled at {rate_hz:g} Hz. Export it at {MIN_RATE_HZ} Hz or more."
        raise Refusal(refused("low_sampling_rate", message))
    if int(raw.n_times) * len(raw.ch_names) > MAX_SAMPLES:
        message = f"The EEG has over {MAX_SAMPLES:,} samples. Export only the part with eyes closed and open."
        raise Refusal(refused("eeg_too_long", message))


@cache
def _montage() -> mne.channels.DigMontage:
    return mne.channels.make_standard_montage("colin27_1005")
