"""The methods that find the optic radiation. Each is a module of its name, with `trace(hemisphere) -> Tracing`."""

from dataclasses import replace
from functools import partial
from importlib import import_module

from pipeline.optic_radiation.hemisphere import Hemisphere, Tracing
from pipeline.tracking.recipe import EXCLUSION


def trace(method: str, hemisphere: Hemisphere) -> Tracing:
    """Trace one side's radiation by the named method. Raises `Untracked` if the data do not support it.

    The tracing is cached, so a rerun after an edit to one side does not trace the other again.
    """
    make = partial(import_module(f"{__name__}.{method}").trace, hemisphere)
    return hemisphere.preparation.cached(f"{hemisphere.side}-{method}-tracing", _inputs(hemisphere), make)


def _inputs(hemisphere: Hemisphere) -> tuple:
    """Return all that a method is given, with the ROIs as they were placed and the weights by their content."""
    rois, options = hemisphere.tracker.rois, hemisphere.options
    return (
        hemisphere.preparation,
        hemisphere.tracker.recipe.model_dump(),
        hemisphere.tracker.field,
        # A user's exclusion ROI acts through its mask alone, and may lie wholly on the other side.
        replace(rois, user_rois=frozenset()),
        sorted(rois.user_rois - {EXCLUSION}),
        replace(options, regions={}, threads=None, seed_weights=None),
        options.seed_weights and options.seed_weights.read_bytes(),
    )
