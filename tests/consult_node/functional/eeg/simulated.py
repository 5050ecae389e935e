"""Simulated EEG, and a writer of BrainVision files."""

import numpy as np

RATE_HZ = 250
NAMES = [
    "Fp1",
    "Fp2",
    "F7",
    "F3",
    "Fz",
    "F4",
    "F8",
    "T7",
    "C3",
    "Cz",
    "C4",
    "T8",
    "P7",
    "P3",
    "Pz",
    "P4",
    "P8",
    "O1",
    "O2",
]
ALPHA_WEIGHTS = {"O1": 1.0, "O2": 0.5, "P3": 0.7, "P4": 0.35, "Pz": 0.5, "P7": 0.5, "P8": 0.25}  # stronger on the left
BLOCKS = [(0, 20, "EC"), (20, 15, "EO"), (35, 20, "EC"), (55, 15, "EO")]


def signals(alpha_uv=30.0, peak_hz=9.3, seed=0, slope=1.0):
    """Return 70 s in microvolts: noise with a power law, and alpha while the eyes are closed."""
    rng, times = np.random.default_rng(seed), np.arange(70 * RATE_HZ) / RATE_HZ
    frequencies = np.maximum(np.fft.rfftfreq(len(times), 1 / RATE_HZ), 0.5)
    noise = np.fft.irfft(np.fft.rfft(rng.normal(size=(len(NAMES), len(times)))) * frequencies ** (-slope / 2))
    closed = sum((times >= start) & (times < start + length) for start, length, label in BLOCKS if label == "EC")
    rhythm = alpha_uv * np.sin(2 * np.pi * peak_hz * times) * (0.2 + 0.8 * closed)
    return 10 * noise / noise.std() + np.outer([ALPHA_WEIGHTS.get(name, 0) for name in NAMES], rhythm)


def write_brainvision(path, data, markers=tuple((start, label) for start, _, label in BLOCKS), names=NAMES):
    """Write the three files, with markers that have no duration, and return the header's path."""
    path.parent.mkdir(parents=True, exist_ok=True)
    data.T.astype("<f4").tofile(path.with_suffix(".eeg"))
    common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={path.stem}.eeg\n"
    channels = "".join(f"Ch{number}={name},,1,µV\n" for number, name in enumerate(names, 1))
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile={path.stem}.vmrk\nDataFormat=BINARY\n"
        f"DataOrientation=MULTIPLEXED\nNumberOfChannels={len(names)}\nSamplingInterval={10**6 // RATE_HZ}\n"
        f"[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n{channels}",
        encoding="utf-8",
    )
    marks = "".join(f"Mk{n}=Stimulus,{label},{at * RATE_HZ + 1},1,0\n" for n, (at, label) in enumerate(markers, 1))
    title = "Brain Vision Data Exchange Marker File, Version 1.0"
    path.with_suffix(".vmrk").write_text(f"{title}\n{common}[Marker Infos]\n{marks}")
    return path
