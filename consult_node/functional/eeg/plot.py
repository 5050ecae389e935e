"""Plots the posterior spectra with eyes closed and open."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure

from consult_node.functional.eeg.alpha import ALPHA_HZ, BOTH, FREQUENCIES_HZ, Spectra, within

SHOWN_HZ = (2.0, 30.0)
CLOSED_COLOUR, OPEN_COLOUR = "#0072b2", "#d55e00"


def plot_spectra(spectra: Mapping[str, Spectra], peaks_hz: Mapping[str, float | None], path: Path) -> None:
    """Save a picture with a panel for both sides together, and one for each."""
    figure = Figure(figsize=(1 + 3.7 * len(spectra), 4.2), layout="constrained")
    panels, shown = figure.subplots(1, len(spectra), sharey=True, squeeze=False)[0], within(FREQUENCIES_HZ, SHOWN_HZ)
    for axes, (region, one) in zip(panels, spectra.items(), strict=True):
        axes.semilogy(FREQUENCIES_HZ[shown], one.closed[shown], color=CLOSED_COLOUR, label="eyes closed")
        axes.semilogy(FREQUENCIES_HZ[shown], one.open[shown], "--", color=OPEN_COLOUR, label="eyes open")
        axes.axvspan(*ALPHA_HZ, color="0.92", zorder=0, label="alpha, {:g} to {:g} Hz".format(*ALPHA_HZ))
        if peak_hz := peaks_hz[region]:
            axes.axvline(peak_hz, color="black", lw=0.7)
        name, peak = "Both sides" if region == BOTH else region.capitalize(), f"peak at {peak_hz} Hz"
        title = f"{name}: {peak if peak_hz else 'no alpha peak'}\nposterior electrodes: {len(one.electrodes)}"
        axes.set(title=title, xlabel="Frequency (Hz)", xlim=SHOWN_HZ)
    panels[0].set_ylabel("Power (µV²/Hz)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=120)
