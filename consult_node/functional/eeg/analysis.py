"""Runs the analysis of one person's EEG, and writes eeg.json, the spectra and their plot."""

import json
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import mne
import numpy as np

from consult_node.functional.eeg import alpha
from consult_node.functional.eeg.alpha import BOTH, Spectra
from consult_node.functional.eeg.cleaning import drop_components, interpolate_noisy
from consult_node.functional.eeg.conditions import Session, read_session
from consult_node.functional.eeg.files import CONDITIONS, EegFiles
from consult_node.functional.eeg.plot import plot_spectra
from consult_node.functional.eeg.recording import BAND_HZ
from pipeline.findings import Finding, UsageError, note, review, status_of
from pipeline.runtime.atomic import write_atomically
from pipeline.side import Side

SUMMARY, PLOT, SPECTRA = OWN_FILES = ("eeg.json", "eeg.png", "spectra.csv")
# If ICA leaves less than this of the peak's power, it has removed the rhythm and not an artefact.
MIN_PEAK_KEPT = 0.25
# Beyond this fraction of interpolated posterior electrodes, the spectra are partly made up.
MAX_INTERPOLATED = 0.25
# The mean alpha power of a scalp EEG, in µV²/Hz, lies well inside this. A unit that is wrong by 1000 does not.
PLAUSIBLE_POWER = (1e-3, 1e4)
# Noise alone makes the two conditions differ by less than this.
SWAPPED_BELOW = 2 / 3


def run_eeg(files: EegFiles, out: Path) -> dict[str, Any]:
    """Analyse the EEG, write its files into `out`, and return the content of eeg.json.

    Raises `UsageError` if a file is wrong or `out` cannot be written, and `Refusal` if alpha cannot be measured. An
    earlier analysis in `out` is removed first.
    """
    try:
        out.mkdir(parents=True, exist_ok=True)
        for name in OWN_FILES:
            (out / name).unlink(missing_ok=True)
        # MNE logs each step. FastICA warns on every real EEG, whose Gaussian components have no best rotation.
        with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
            spectra, summary = _analyse(read_session(files))
        peaks_hz = {region: summary.get(region, summary)["peak_frequency_hz"] for region in spectra}
        plot_spectra(spectra, peaks_hz, out / PLOT)
        _write_spectra(spectra, out / SPECTRA)
        write_atomically(out / SUMMARY, (json.dumps(summary, indent=2, allow_nan=False) + "\n").encode())
    except OSError as error:
        raise UsageError(f"The result cannot be written to {out}: {error.strerror}.") from error
    return summary


def _analyse(session: Session) -> tuple[dict[str, Spectra], dict[str, Any]]:
    alpha.usable_windows(session)  # refuses what is too short before its electrodes are judged
    interpolated = interpolate_noisy(session)
    windows = alpha.usable_windows(session)
    spectra = before = alpha.spectra_of(session.raw, windows)
    findings, components = [], None
    # The published rule keeps whatever looks like alpha, and so can make a peak of noise. One must be there before it.
    if peak_hz := before[BOTH].peak_hz():
        cleaned, dropped, count = drop_components(session, len(interpolated))
        after, at_peak = alpha.spectra_of(cleaned, windows), peak_hz == alpha.FREQUENCIES_HZ
        if after[BOTH].peak_hz() and after[BOTH].closed[at_peak] >= MIN_PEAK_KEPT * before[BOTH].closed[at_peak]:
            spectra, components = after, {"dropped": dropped, "of": count}
        else:
            message = (
                "ICA removed the peak, so the figures are without ICA. Check that it is not one electrode's fault."
            )
            findings.append(review("ica_not_used", message))
    else:
        message = (
            "No peak stands out between 8 and 13 Hz with eyes closed. The powers are the background's, without ICA."
        )
        findings.append(note("no_alpha_peak", message))
    figures = {
        region: {"peak_frequency_hz": peak_hz and before[region].peak_hz() and one.peak_hz()} | one.powers()
        for region, one in spectra.items()
    }
    findings += _doubts(spectra, interpolated)
    return spectra, {
        "format": 1,
        "status": status_of(findings),
        "findings": [asdict(finding) for finding in findings],
        **figures[BOTH],
        **{side.value: figures.get(side) for side in Side},
        "provenance": {
            "electrodes": {region: one.electrodes for region, one in spectra.items()},
            "interpolated": interpolated,
            "components": components,
            "windows": {condition: len(starts) for condition, starts in windows.items()},
            "versions": {"mne": mne.__version__},
        },
    }


def _doubts(spectra: Mapping[str, Spectra], interpolated: list[str]) -> Iterator[Finding]:
    powers, posterior = spectra[BOTH].powers(), spectra[BOTH].electrodes
    if powers["alpha_closed_to_open"] < SWAPPED_BELOW:
        yield review("more_alpha_when_open", "Alpha is stronger with eyes open. Check that the two are not swapped.")
    if not PLAUSIBLE_POWER[0] < powers["alpha_mean_closed_uv2_hz"] < PLAUSIBLE_POWER[1]:
        yield review("implausible_power", "The power is not that of a scalp EEG. Check the unit in the file's header.")
    if interpolated:
        many = len(set(interpolated) & set(posterior)) > MAX_INTERPOLATED * len(posterior)
        message = f"These electrodes were flat or noisy, and were interpolated: {', '.join(interpolated)}."
        yield (review if many else note)("electrodes_interpolated", message)
    for side in Side:
        if side not in spectra:
            yield note("side_not_measured", f"There is no P, PO or O electrode on the {side}.")


def _write_spectra(spectra: Mapping[str, Spectra], path: Path) -> None:
    columns = {"frequency_hz": alpha.FREQUENCIES_HZ} | {
        f"{region}_{condition}_uv2_hz": getattr(one, condition)
        for region, one in spectra.items()
        for condition in CONDITIONS
    }
    rows = np.column_stack(list(columns.values()))[alpha.within(alpha.FREQUENCIES_HZ, BAND_HZ)]
    np.savetxt(path, rows, "%.5g", ",", header=",".join(columns), comments="")
