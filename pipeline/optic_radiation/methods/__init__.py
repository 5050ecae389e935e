"""The methods that find the optic radiation. Each is a module of its name, with `trace(hemisphere) -> Tracing`."""

from importlib import import_module

from pipeline.optic_radiation.hemisphere import Hemisphere, Tracing


def trace(method: str, hemisphere: Hemisphere) -> Tracing:
    """Trace one side's radiation by the named method. Raises `Untracked` if the data do not support it."""
    return import_module(f"{__name__}.{method}").trace(hemisphere)


def load_method(method: str) -> None:
    """Import a method ahead of its use, and torch for the one that seeds from the network."""
    import_module(f"{__name__}.{method}")
    if method == "consult":
        import_module("pipeline.optic_radiation.seed_network.weights")
