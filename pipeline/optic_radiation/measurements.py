"""The measures of one optic radiation other than its tip, whichever method traced it, and their findings."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.core.streamlines import Streamlines
from pipeline.findings import Finding, Severity, note, review
from pipeline.image import Image
from pipeline.measures.anatomical.landmarks import horn_tip
from pipeline.measures.anatomical.thalamus import find_thalamus
from pipeline.measures.bundles import split_mask
from pipeline.measures.centre_lines import mean_length_mm, subsample
from pipeline.measures.lgn import Lgn, find_lgn
from pipeline.measures.microstructure import FA, means_within, profiles_along
from pipeline.measures.sections import area_measures, area_profile, is_fragment, section_areas_mm2
from pipeline.optic_radiation.hemisphere import Hemisphere, Tracing
from pipeline.result import Measure, Radiation, Tract
from pipeline.tracking.field import FibreField

SAMPLED_STREAMLINES = 2000
# Sherbondy et al. (2008) give the tip without this fraction of the streamlines too, as a few strays can set it.
FOREMOST_FRACTION = 0.05


class NormalRange(NamedTuple):
    """A generous range of the values in healthy adults, and what to report for a value outside it."""

    minimum: float
    maximum: float
    severity: Severity
    advice: str


USUAL = {
    "ml_th_mm": NormalRange(-8, 14, Severity.REVIEW, "Check the tip against the temporal horn in the T1."),
    "ml_op_mm": NormalRange(80, 115, Severity.REVIEW, "Check the tip, and that the T1 holds the whole occipital lobe."),
    "fa": NormalRange(
        0.3, 0.6, Severity.REVIEW, "Look for a lesion along the tract, or an artefact in the FA picture."
    ),
    # Only a note, because neither the mask nor the tip depends on it.
    "lgn_mm3": NormalRange(40, 270, Severity.NOTE, "Do not rely on the LGN's volume or position."),
}


def add_measures(radiation: Radiation, tracing: Tracing, hemisphere: Hemisphere) -> Radiation:
    """Return the radiation with its measures, profiles, bundles, LGN and thalamus.

    A measure that cannot be taken is left out, and `measure_findings` says so.
    """
    mask, fibres = radiation.tract.mask, tracing.fibres or hemisphere.tracker.field
    anatomy = hemisphere.preparation.anatomy
    geniculate = find_lgn(hemisphere.tracker, anatomy)
    thalamus = find_thalamus(anatomy, hemisphere.preparation.diffusion, hemisphere.side)
    nuclei = {"lgn": geniculate.mask if geniculate else None, "thalamus": thalamus}
    sample = subsample(tracing.streamlines, SAMPLED_STREAMLINES)
    areas_mm2 = section_areas_mm2(mask, hemisphere.lgn, _mean_end(sample))
    measures = (
        *_distances(radiation, hemisphere),
        *(_lgn_measures(geniculate, hemisphere) if geniculate else ()),
        *([_thalamic_volume(thalamus)] if thalamus else ()),
        *area_measures(areas_mm2),
        *means_within(mask, fibres),
        *_streamline_measures(radiation, hemisphere),
    )
    profiles = (*profiles_along(sample, fibres), area_profile(areas_mm2))
    return replace(
        radiation,
        tract=replace(radiation.tract, measures=measures, profiles=profiles, scores=tracing.scores),
        bundles=_bundles(radiation.tract, tracing, hemisphere, fibres),
        lgn=geniculate.centre if geniculate else None,
        nuclei={name: nucleus for name, nucleus in nuclei.items() if nucleus},
    )


def measure_findings(radiation: Radiation) -> list[Finding]:
    """Return findings for measures that are unusual or missing, and for a tract that is incomplete."""
    side, findings = radiation.tract.side, []
    measures = {measure.key: measure for measure in radiation.tract.measures}
    for key, usual in USUAL.items():
        if key in measures and not usual.minimum <= measures[key].value <= usual.maximum:
            unit = {"mm": " mm", "mm3": " mm³", "1": ""}[measures[key].unit]
            message = (
                f"On the {side} side, {measures[key].label} is {measures[key].value:g}{unit}, outside the usual "
                f"{usual.minimum:g} to {usual.maximum:g}{unit}. {usual.advice}"
            )
            findings.append(Finding("measure_out_of_range", usual.severity, message))
    causes = {
        "ml_th_mm": f"The T1 shows no CSF in the {side} temporal horn, so ML-TH is not given.",
        "ml_op_mm": f"The T1 shows no {side} occipital pole, so ML-OP is not given.",
        "lgn_mm3": f"The {side} LGN does not stand out in these data, so its position and volume are not given.",
        "thalamus_ml": f"The {side} thalamus is cut off or has no clear outline, so its volume is not given.",
    }
    findings += [note("not_measured", cause) for key, cause in causes.items() if key not in measures]
    if measures["area_min_mm2"].value == 0:
        message = f"The {side} mask does not run all the way from the LGN to the cortex. Treat it as incomplete."
        findings.append(review("incomplete_tract", message))
    if "meyer" not in radiation.bundles:
        message = (
            f"No part of the {side} tract leaves the LGN anteriorly, so Meyer's loop is missing from it. Do not rely "
            "on this side's distance."
        )
        findings.append(review("no_meyer_bundle", message))
    return findings


def area_findings(tract: Tract, lgn: np.ndarray) -> list[Finding]:
    """Return a note if the tract's cross-sections had to be taken across a straight line from the point `lgn`."""
    if not is_fragment(tract.mask, lgn, _mean_end(subsample(tract.streamlines, SAMPLED_STREAMLINES))):
        return []
    message = (
        f"The {tract.side} mask is too short to fit a centre line to, so its cross-sectional areas were measured "
        "across a straight line from the LGN to the cortex. Treat them as approximate."
    )
    return [note("no_centre_line", message)]


def _mean_end(streamlines: Streamlines) -> np.ndarray:
    return streamlines.points[streamlines.offsets[1:] - 1].mean(axis=0)


def _distances(radiation: Radiation, hemisphere: Hemisphere) -> list[Measure]:
    anatomy, side = hemisphere.preparation.anatomy, hemisphere.side
    landmarks = (
        ("ml_th_mm", "ML-TH (loop in front of the temporal horn)", horn_tip(anatomy, side)),
        ("ml_op_mm", "ML-OP (loop to occipital pole)", anatomy.occipital_poles[side]),
    )
    return [
        Measure(key, label, round(float(anatomy.anterior_mm(radiation.tip) - anatomy.anterior_mm(point)), 1), "mm")
        for key, label, point in landmarks
        if point is not None
    ]


def _streamline_measures(radiation: Radiation, hemisphere: Hemisphere) -> list[Measure]:
    anterior_mm, streamlines = hemisphere.preparation.anatomy.anterior_mm, radiation.tract.streamlines
    depths_mm = anterior_mm(radiation.temporal_pole) - streamlines.max_along(anterior_mm(streamlines.points))
    trimmed_mm = float(np.quantile(depths_mm, FOREMOST_FRACTION))
    return [
        Measure("mean_length_mm", "Mean streamline length", round(mean_length_mm(streamlines), 1), "mm"),
        Measure("ml_tp_95_mm", "Pole to streamlines, without the foremost 5%", round(trimmed_mm, 1), "mm"),
    ]


def _thalamic_volume(thalamus: Image) -> Measure:
    volume_ml = int(np.count_nonzero(thalamus.data)) * thalamus.grid.voxel_mm3 / 1000
    return Measure("thalamus_ml", "Thalamic volume", round(volume_ml, 1), "mL")


def _lgn_measures(geniculate: Lgn, hemisphere: Hemisphere) -> list[Measure]:
    x, y, z = (round(float(value), 1) for value in hemisphere.preparation.anatomy.mni.to_mni(geniculate.centre))
    return [
        Measure("lgn_mm3", "LGN volume", round(geniculate.volume_mm3), "mm3"),
        Measure("lgn_lateral_mm", "LGN from the midline (MNI)", abs(x), "mm"),
        Measure("lgn_mni_y_mm", "LGN y (MNI)", y, "mm"),
        Measure("lgn_mni_z_mm", "LGN z (MNI)", z, "mm"),
    ]


def _bundles(tract: Tract, tracing: Tracing, hemisphere: Hemisphere, fibres: FibreField) -> dict[str, Tract]:
    bundles = {}
    for division in filter(None, (hemisphere.bundles_of(tract.streamlines), tracing.parts)):
        parts = {name: tract.streamlines.select(members) for name, members in division.items() if members.any()}
        for name, mask in split_mask(tract.mask, parts).items():
            measures = tuple(means_within(mask, fibres, (FA,)))
            scores = None if tracing.scores is None else tracing.scores[division[name]]
            bundles[name] = Tract(f"{name}_bundle", tract.side, mask, parts[name], measures, scores=scores)
    return bundles
