"""What a supplied region may be called."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from pipeline.findings import UsageError
from pipeline.side import Side
from pipeline.tracking.recipe import EXCLUSION, Recipe

# A recipe's `opposite_nerve` is the other side's `nerve`, and takes that side's mask.
OPPOSITE = "opposite_"
_SYNONYMS = {"v1": "visual_cortex", "optic_chiasm": "chiasm", "exclude": EXCLUSION}


class BadRoi(UsageError):
    """A supplied region cannot be used."""


class RoiName(NamedTuple):
    region: str
    side: Side | None = None

    def __str__(self) -> str:
        return f"{self.region}_{self.side}" if self.side else self.region


def name_in(label: str, recipes: Iterable[Recipe]) -> RoiName | None:
    """The region that a label means, as people write it: "lgn_left", "Left LGN" and "LGN (L)" are one."""
    words = re.findall(r"[^\W_]+", label.casefold())
    sides = {word: side for side in Side for word in (side.value, side.value[0])}
    named = {sides[word] for word in words if word in sides}
    region = "_".join(word for word in words if word not in sides)
    known = {"_".join(re.findall(r"[^\W_]+", name.casefold())): name for name in roi_names(recipes)}
    found = known.get(region) or known.get(_SYNONYMS.get(region, ""))
    return RoiName(found, named.pop() if named else None) if found and len(named) < 2 else None


def required_name(label: str, recipes: Iterable[Recipe]) -> RoiName:
    recipes = list(recipes)
    name = name_in(label, recipes)
    if name is None:
        raise BadRoi(
            f"The chosen pathways have no region called {label!r}. Choose from {', '.join(roi_names(recipes))}; "
            f"add _left or _right for one side. A tumour to avoid is an {EXCLUSION}."
        )
    if name.side and name.region != EXCLUSION and any(is_midline(recipe, name.region) for recipe in recipes):
        raise BadRoi(f"The region {name.region} lies across the midline. Give one mask for it, without a side.")
    return name


def roi_names(recipes: Iterable[Recipe]) -> list[str]:
    names = {name for recipe in recipes for name in recipe.regions if not name.startswith(OPPOSITE)}
    return sorted(names | {EXCLUSION})


def is_midline(recipe: Recipe, name: str) -> bool:
    """Whether the recipe draws the region alike on both sides of the midline."""
    shapes = recipe.regions[name].shapes if name in recipe.regions else ()
    spans = [shape.corners()[:, 0] for shape in shapes]
    return bool(spans) and all(-low == high < math.inf for low, high in spans)
