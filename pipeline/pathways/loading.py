"""Loads the recipes of the pathways that a caller asks for."""

import re
from collections.abc import Iterable
from pathlib import Path

from pipeline.cranial_nerves.recipe import Pathway
from pipeline.findings import UsageError
from pipeline.tracking.recipe import Recipe

OPTIC_RADIATION = "optic_radiation"
SHIPPED = ("optic-radiation", "optic-nerve", "olfactory")
_RECIPES = Path(__file__).parent / "recipes"
# A site's names must not overwrite these in result.json or in images/.
_TAKEN_KEYS = {"format", "status", "findings", "provenance", "seconds", "second_opinion", "asymmetry", OPTIC_RADIATION}
_TAKEN_KEYS |= {"whole_brain", "whole_tracks"}
_TAKEN_TRACTS = re.compile(r"t1|(safety_margin|optic_radiation|meyer|central|direct).*|.*_(left|right)")


def load_recipes(pathways: Iterable[str]) -> dict[str, Recipe]:
    """Return the recipes of shipped pathways or TOML files, by their key in result.json.

    Every one but the optic radiation's is a `Pathway`. Raises `UsageError` if none is chosen, or for an unknown
    pathway, an invalid recipe or a name that is already taken.
    """
    recipes: dict[str, Recipe] = {}
    tracts: set[str] = set()
    for choice in dict.fromkeys(pathways):
        if choice == "optic-radiation":
            recipes[OPTIC_RADIATION] = Recipe.load(_RECIPES / f"{choice}.toml")
            continue
        path = _path_of(choice)
        key, pathway = path.stem.lower().replace("-", "_"), Pathway.load(path)
        if not re.fullmatch(r"[a-z][a-z0-9_]*", key) or key in _TAKEN_KEYS or key in recipes:
            raise UsageError(f"Rename {path.name}: a pathway needs a name of its own, of letters, digits and hyphens.")
        if taken := [name for name in pathway.tracts if name in tracts or _TAKEN_TRACTS.fullmatch(name)]:
            raise UsageError(f"The recipe {path.name} calls a tract {taken[0]}, which is taken. Choose another name.")
        recipes[key] = pathway
        tracts |= set(pathway.tracts)
    if not recipes:
        raise UsageError("No pathway is chosen.")
    return recipes


def _path_of(choice: str) -> Path:
    if choice in SHIPPED:
        return _RECIPES / f"{choice}.toml"
    if choice.lower().endswith(".toml"):
        return Path(choice).expanduser()
    raise UsageError(f"There is no pathway called {choice!r}. Choose from {', '.join(SHIPPED)}, or give a TOML file.")
