"""The asymmetry of measures between the left and the right side."""

from collections.abc import Iterable

from pipeline.result import Measure, Radiation, Result
from pipeline.side import Side


def asymmetry(left: Measure, right: Measure) -> Measure | None:
    """Return left minus right: in millimetres for a distance, and otherwise as a fraction of their mean.

    Return None if a fraction is needed and the mean is not positive.
    """
    key, label = f"{left.key}_asymmetry", f"Asymmetry: {left.label}"
    difference, mean = left.value - right.value, (left.value + right.value) / 2
    if left.unit == "mm":
        return Measure(key, label, round(difference, 1), "mm")
    return Measure(key, label, round(difference / mean, 3), "1") if mean > 0 else None


def radiation_asymmetries(result: Result) -> dict[str, Measure]:
    """Return the asymmetry of every measure that both optic radiations have, by the measure's key."""
    left, right = (result.radiations.get(side) for side in Side)
    if left is None or right is None:
        return {}
    on_right = {measure.key: measure for measure in _measures(right)}
    found = {m.key: asymmetry(m, on_right[m.key]) for m in _measures(left) if m.key in on_right}
    return {key: measure for key, measure in found.items() if measure}


def _measures(radiation: Radiation) -> Iterable[Measure]:
    yield Measure("ml_tp_mm", "ML-TP", radiation.ml_tp_mm, "mm")
    yield Measure("volume_ml", "Volume", radiation.tract.volume_ml, "mL")
    yield from radiation.tract.measures
