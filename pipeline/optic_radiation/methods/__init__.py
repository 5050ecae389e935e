"""The methods that find the optic radiation. Each is a module of its name, with `trace(hemisphere) -> Tracing`."""

from importlib import import_module

from pipeline.optic_radiation.hemisphere import Hemisphere, Tracing


def trace(method: str, hemisphere: Hemisphere) -> Tracing:
    """Trace one side's radiation by the named method. Raises `Untracked` if the data do not support it."""
    return import_module(f"{__name__}.{method}").trace(hemisphere)
