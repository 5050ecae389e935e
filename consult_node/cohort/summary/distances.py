"""Plots a cohort's ML-TP distances beside the published ones."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from consult_node.cohort.summary.outcome import StudyOutcome
from pipeline.findings import Status
from pipeline.result import DISSECTION_RANGE_MM
from pipeline.result_folder.document import RadiationEntry, ResultDocument
from pipeline.side import Side

PERCENTILES = (5, 25, 50, 75, 95)
PUBLISHED_NML_TP_MM = (21, 25, 27, 28, 30)  # on 500 research-grade scans (Reid et al. 2020)
DISSECTION_MEAN_MM = 27
MIN_STUDIES_FOR_BOX = 5
COLOUR, PUBLISHED_COLOUR = "#0072b2", "#555555"


def plot_distances(outcomes: Iterable[StudyOutcome], path: Path) -> None:
    """Save a plot of nML-TP and ML-TP on each side to `path`."""
    outcomes = list(outcomes)
    figure = Figure(figsize=(10, 5.2), layout="constrained")
    normalised, own = figure.subplots(1, 2, sharey=True)
    _plot_cohort(normalised, outcomes, lambda radiation: radiation.nml_tp_mm, "Reid et al. 2020\n500 scans")
    _plot_box(normalised, len(Side), PUBLISHED_NML_TP_MM, PUBLISHED_COLOUR)
    normalised.set(title="nML-TP, in MNI space", ylabel="Temporal pole to Meyer's loop (mm)")
    _plot_cohort(own, outcomes, lambda radiation: radiation.ml_tp_mm, "Dissections\nrange and mean")
    spread = np.abs(np.subtract(DISSECTION_RANGE_MM, DISSECTION_MEAN_MM))[:, None]
    own.errorbar(len(Side), DISSECTION_MEAN_MM, spread, fmt="D", color=PUBLISHED_COLOUR, capsize=8)
    own.set(title="ML-TP, in the patient")
    keys = [
        Line2D([], [], ls="", marker="o", color=COLOUR, label="status ok"),
        Line2D([], [], ls="", marker="o", color=COLOUR, mfc="white", label="status review"),
        Line2D([], [], color=PUBLISHED_COLOUR, label="boxes: percentiles 5, 25, 50, 75 and 95"),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    figure.savefig(path, dpi=130)


def _plot_cohort(
    axes: Axes, outcomes: list[StudyOutcome], distance_mm: Callable[[RadiationEntry], float], reference: str
) -> None:
    labels = []
    for place, side in enumerate(Side):
        found = [one for one in outcomes if isinstance(one, ResultDocument) and side in one.radiations]
        values = np.array([distance_mm(document.radiations[side]) for document in found])
        faces = [COLOUR if document.status is Status.OK else "white" for document in found]
        jitter = np.random.default_rng(0).uniform(-0.17, 0.17, len(values))
        if found:
            axes.scatter(place + jitter, values, 22, facecolors=faces, edgecolors=COLOUR, alpha=0.8)
        if len(found) >= MIN_STUDIES_FOR_BOX:
            _plot_box(axes, place, np.percentile(values, PERCENTILES), "black")
        labels.append(f"{side.capitalize()}\n{len(found)} of {len(outcomes)} studies")
    axes.set_xticks(range(len(Side) + 1), [*labels, reference])
    axes.set_xlim(-0.6, len(Side) + 0.6)
    axes.grid(axis="y", alpha=0.3)


def _plot_box(axes: Axes, place: int, percentiles_mm: Iterable[float], colour: str) -> None:
    figures = dict(zip(("whislo", "q1", "med", "q3", "whishi"), percentiles_mm, strict=True))
    line = {"color": colour}
    styles: dict[str, Any] = {"boxprops": line, "whiskerprops": line, "capprops": line, "medianprops": line | {"lw": 2}}
    axes.bxp([figures], [place], widths=0.5, showfliers=False, manage_ticks=False, **styles)
