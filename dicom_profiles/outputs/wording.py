"""How a figure is written, so that every page and picture writes it alike."""

UNITS = {"mm2": "mm²", "mm3": "mm³", "um2/ms": "µm²/ms", "1": ""}


def millimetres(value: float) -> str:
    return f"{value:.1f} mm"


def span(range_mm: tuple[float, float]) -> str:
    return f"{range_mm[0]:.1f} to {millimetres(range_mm[1])}"


def unit_sign(unit: str) -> str:
    """For a UCUM code."""
    return UNITS.get(unit, unit)


def quantity(value: float, unit: str) -> str:
    """A value that is already rounded as it is to be shown."""
    return millimetres(value) if unit == "mm" else f"{value:.10g} {unit_sign(unit)}".strip()


def words(key: str) -> str:
    spaced = key.replace("_", " ")
    return spaced[:1].upper() + spaced[1:]
