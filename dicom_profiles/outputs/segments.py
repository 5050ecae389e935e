"""What is delivered as a segment, with the label, code and colour that it has in every output."""

from dataclasses import dataclass

from dicom_profiles.outputs.wording import words
from pipeline.image import Image
from pipeline.result import Radiation, Result, Tract
from pipeline.side import Side

Colour = tuple[int, int, int]

# After Okabe and Ito's palette for colour-blind readers: warm on the left and cool on the right, for every structure.
SIDE_COLOURS: dict[Side, Colour] = {Side.LEFT: (230, 159, 0), Side.RIGHT: (86, 180, 233)}
MARGIN_COLOURS: dict[Side, Colour] = {Side.LEFT: (250, 240, 130), Side.RIGHT: (205, 235, 255)}
OTHER_TRACT_COLOURS: dict[Side | None, Colour] = {
    Side.LEFT: (213, 80, 0),
    Side.RIGHT: (40, 110, 230),
    None: (204, 121, 167),
}

# SNOMED CT. A site's own structure gets a local code.
ANATOMY = {
    "optic_radiation": "70105001",
    "optic_tract": "53238003",
    "optic_chiasm": "244453006",
    "optic_nerve": "18234004",
    "olfactory_tract": "3960005",
}


@dataclass(frozen=True, eq=False)
class Segment:
    """A tract or a safety margin, as every output labels and colours it."""

    label: str
    mask: Image
    colour: Colour
    tract: Tract  # for a margin, the tract that it surrounds
    radiation: Radiation | None = None
    is_margin: bool = False


def segments_of(result: Result) -> list[Segment]:
    """Return the result's segments: the optic radiations, their margins, and then every other tract."""
    found = [(side, radiation) for side in Side if (radiation := result.radiations.get(side))]
    radiations = [Segment(r.tract.label, r.tract.mask, SIDE_COLOURS[side], r.tract, r) for side, r in found]
    margins = [Segment(f"Safety margin {side}", r.margin, MARGIN_COLOURS[side], r.tract, r, True) for side, r in found]
    others = [tract for tract in result.tracts if all(tract is not r.tract for _, r in found)]
    return radiations + margins + [Segment(t.label, t.mask, OTHER_TRACT_COLOURS[t.side], t) for t in others]


def missing_sides(result: Result) -> list[Side]:
    """Return the sides whose optic radiation was asked for and not found."""
    return [side for side in Side if side in result.radiations and result.radiations[side] is None]


def missing_tracts(result: Result) -> list[str]:
    """Return the names of the other tracts that were asked for and not found. A key may be a bare side."""
    return [
        words(f"{pathway} {key}" if key in list(Side) else key)
        for pathway, tracts in result.pathways.items()
        for key, tract in tracts.items()
        if tract is None
    ]
