"""The names that a user ROI may have."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from pipeline.findings import UsageError
from pipeline.side import Side
from pipeline.tracking.recipe import EXCLUSION, Recipe

# A recipe's `opposite_nerve` is the other side's `nerve`, and takes that side's mask.
OPPOSITE = "opposite_"
# No recipe has it: only the optic radiation's streamlines that pass through it are kept.
INCLUSION = "inclusion"
_SYNONYMS = {"v1": "visual_cortex", "optic_chiasm": "chiasm", "exclude": EXCLUSION, "include": INCLUSION}


class BadRoi(UsageError):
    """A user ROI cannot be used. The message says why."""


class RoiName(NamedTuple):
    """The name of a recipe's ROI, and a side if the mask is for one side only."""

    region: str
    side: Side | None = None

    def __str__(self) -> str:
        return f"{self.region}_{self.side}" if self.side else self.region


def name_in(label: str, recipes: Iterable[Recipe]) -> RoiName | None:
    """Return the ROI that a label means, or None. "lgn_left", "Left LGN" and "LGN (L)" all mean the same."""
    words = re.findall(r"[^\W_]+", label.casefold())
    sides = {word: side for side in Side for word in (side.value, side.value[0])}
    named = {sides[word] for word in words if word in sides}
    wanted = "_".join(word for word in words if word not in sides)
    known = {"_".join(re.findall(r"[^\W_]+", name.casefold())): name for name in roi_names(recipes)}
    found = known.get(wanted) or known.get(_SYNONYMS.get(wanted, ""))
    return RoiName(found, named.pop() if named else None) if found and len(named) < 2 else None


def required_name(label: str, recipes: Iterable[Recipe]) -> RoiName:
    """Return the ROI that a label means. Raises `BadRoi` if it means none, or gives a side to a midline ROI."""
    recipes = list(recipes)
    name = name_in(label, recipes)
    if name is None:
        raise BadRoi(
            f"The chosen pathways have no ROI called {label!r}. Choose from {', '.join(roi_names(recipes))}; "
            f"add _left or _right for one side. A tumour to avoid is an {EXCLUSION}."
        )
    if name.side and name.region != EXCLUSION and any(is_midline(recipe, name.region) for recipe in recipes):
        raise BadRoi(f"The ROI {name.region} lies across the midline. Give one mask for it, without a side.")
    return name


def roi_names(recipes: Iterable[Recipe]) -> list[str]:
    """Return the sorted names of the ROIs that a user can give for these recipes."""
    names = {name for recipe in recipes for name in recipe.regions if not name.startswith(OPPOSITE)}
    return sorted(names | {EXCLUSION, INCLUSION})


def is_midline(recipe: Recipe, name: str) -> bool:
    """Return whether the recipe draws the ROI symmetrically across the midline."""
    shapes = recipe.regions[name].shapes if name in recipe.regions else ()
    spans = [shape.corners()[:, 0] for shape in shapes]
    return bool(spans) and all(-low == high < math.inf for low, high in spans)
