"""Says what to install when a command needs one of the optional extras."""

from importlib.util import find_spec

from pipeline.findings import UsageError

_MODULES = {"eeg": ("mne",), "stats": ("pandas", "statsmodels")}


def require_extra(extra: str) -> None:
    """Raise `UsageError`, with the command that installs it, if a library of this extra is missing."""
    if missing := [module for module in _MODULES[extra] if find_spec(module) is None]:
        raise UsageError(f"{extra} needs {' and '.join(missing)}. Install it with: pip install 'consult-node[{extra}]'")
