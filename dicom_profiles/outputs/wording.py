"""Formats figures, so that every page and picture writes them alike."""

UNITS = {"mm2": "mm²", "mm3": "mm³", "um2/ms": "µm²/ms", "1": ""}


def millimetres(value: float) -> str:
    """Return a distance to one decimal, with its unit."""
    return f"{value:.1f} mm"


def span(range_mm: tuple[float, float]) -> str:
    """Return a range as "23.0 to 28.1 mm"."""
    return f"{range_mm[0]:.1f} to {millimetres(range_mm[1])}"


def unit_sign(unit: str) -> str:
    """Return the printed form of a UCUM unit."""
    return UNITS.get(unit, unit)


def quantity(value: float, unit: str) -> str:
    """Return a value with its unit. Unless it is a distance, it must already be rounded."""
    return millimetres(value) if unit == "mm" else f"{value:.10g} {unit_sign(unit)}".strip()


def words(key: str) -> str:
    """Return a key such as "optic_nerve" as "Optic nerve"."""
    spaced = key.replace("_", " ")
    return spaced[:1].upper() + spaced[1:]
