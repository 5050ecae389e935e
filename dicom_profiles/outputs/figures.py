"""The figures of each segment, listed once for the structured report and the PDF."""

from collections.abc import Sequence

from dicom_profiles.outputs.segments import Segment
from dicom_profiles.outputs.wording import words
from pipeline.result import Measure, Opinion


def figures_of(segment: Segment, opinions: Sequence[Opinion]) -> list[Measure]:
    """Return the measures that are reported for a segment, each key once."""
    tract, radiation = segment.tract, segment.radiation
    if radiation and segment.is_margin:
        return [Measure("margin_mm", "Width of the safety margin", radiation.margin_mm, "mm")]
    figures = []
    if radiation:
        near, far = radiation.ml_tp_range_mm
        figures += [
            Measure("ml_tp_mm", "Temporal pole to Meyer's loop (ML-TP)", radiation.ml_tp_mm, "mm"),
            Measure("ml_tp_near_mm", "ML-TP, near end of range", near, "mm"),
            Measure("ml_tp_far_mm", "ML-TP, far end of range", far, "mm"),
            Measure("nml_tp_mm", "ML-TP in template space (nML-TP)", radiation.nml_tp_mm, "mm"),
        ]
        figures += [
            Measure("ml_tp_second_mm", f"ML-TP by second opinion ({opinion.method})", opinion.ml_tp_mm, "mm")
            for opinion in opinions
            if opinion.side is tract.side
        ]
    figures += [
        Measure("volume_ml", "Volume", tract.volume_ml, "mL"),
        Measure("streamlines", "Streamlines", len(tract.streamlines), "1"),
        *tract.measures,
    ]
    for name, bundle in radiation.bundles.items() if radiation else ():
        own = (Measure("volume_ml", "Volume", bundle.volume_ml, "mL"), *bundle.measures)
        figures += [Measure(f"{name}_{m.key}", f"{words(name)} bundle: {m.label}", m.value, m.unit) for m in own]
    # A tract's own measures may repeat one of the fixed figures.
    return list({figure.key: figure for figure in figures}.values())
