"""The network's weights as a file. It holds tensors and plain values only, so loading one runs no code from it."""

import io
import warnings
from pathlib import Path

import torch

from pipeline.findings import UsageError
from pipeline.optic_radiation.seed_network.network import UNet
from pipeline.runtime.atomic import write_atomically

SHIPPED = Path(__file__).with_name("optic-tract.pt")
KIND = "consult-node optic tract network"
FORMAT = 1
MAX_BYTES = 2**22  # some twenty times what `save_weights` writes


def save_weights(network: UNet, path: Path, trained_on: str) -> None:
    """Write the network's weights to `path` atomically, in half precision, with a note of their training data."""
    state = {
        name: value.half().contiguous() if value.is_floating_point() else value
        for name, value in network.state_dict().items()
    }
    content = io.BytesIO()  # saved by name, the bytes would depend on that name
    torch.save({"kind": KIND, "format": FORMAT, "trained_on": trained_on, "state": state}, content)
    write_atomically(path, content.getvalue())


def load_weights(path: Path | None = None) -> UNet:
    """Return the network with the weights in `path`, or the shipped ones. Raises `UsageError` for an unusable file."""
    path = path or SHIPPED
    content = _read(path)
    if not isinstance(content, dict) or content.get("kind") != KIND:
        raise _unusable(path, "they were not written by `consult-node train`")
    if content.get("format") != FORMAT:
        raise _unusable(path, f"their format is not {FORMAT}, the one that this version reads")
    network = UNet()
    try:
        network.load_state_dict(content["state"])
    except (KeyError, TypeError, RuntimeError) as error:
        raise _unusable(path, "they do not fit the network") from error
    if not all(value.isfinite().all() for value in network.state_dict().values()):
        raise _unusable(path, "some of them are not numbers")
    return network


def _read(path: Path) -> object:
    if not path.is_file():
        raise _unusable(path, "there is no such file")
    try:
        if path.stat().st_size > MAX_BYTES:
            raise _unusable(path, f"the file is larger than the limit of {MAX_BYTES // 2**20} MiB")
        data = path.read_bytes()
    except OSError as error:
        raise _unusable(path, str(error.strerror).lower()) from error
    try:
        with warnings.catch_warnings(action="ignore"):
            return torch.load(io.BytesIO(data), map_location="cpu", weights_only=True)
    except Exception as error:  # torch raises whatever its parsers meet in a damaged file
        raise _unusable(path, "the file is damaged, or was not written by `consult-node train`") from error


def _unusable(path: Path, cause: str) -> UsageError:
    return UsageError(f"The seed weights {path} cannot be used: {cause}.")
