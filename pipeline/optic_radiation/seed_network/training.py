"""Trains the network with a Dice loss. The same examples give the same weights."""

from collections.abc import Sequence
from copy import deepcopy

import numpy as np
import torch

from pipeline.masks.threshold import dice
from pipeline.optic_radiation.seed_network.augmentation import augment
from pipeline.optic_radiation.seed_network.labels import Example
from pipeline.optic_radiation.seed_network.network import UNet
from pipeline.optic_radiation.seed_network.slab import seed_window, without_margin
from pipeline.runtime.torch_threads import one_torch_thread

BATCH = 8
PEAK_LEARNING_RATE = 0.01
# Gentler, so that a few studies adapt the network and do not wipe out what it knew.
PEAK_LEARNING_RATE_FROM_WEIGHTS = 0.003


def train_network(examples: Sequence[Example], steps: int, start: UNet | None = None) -> UNet:
    """Return a network trained for `steps` batches, from a copy of `start` or else from random weights."""
    channels = torch.tensor(np.array([example.channels for example in examples]))
    labels = torch.tensor(np.array([example.label for example in examples], dtype=np.float32))
    with one_torch_thread(), torch.random.fork_rng():
        torch.manual_seed(0)
        network = (deepcopy(start) if start else UNet()).train()
        optimiser = torch.optim.AdamW(network.parameters())
        peak = PEAK_LEARNING_RATE_FROM_WEIGHTS if start else PEAK_LEARNING_RATE
        for step in range(steps):
            optimiser.param_groups[0]["lr"] = np.interp(step + 0.5, [0, steps / 10, steps], [0, peak, 0]).item()
            batch = torch.randint(len(examples), (BATCH,))
            slabs, wanted = augment(channels[batch], labels[batch])
            optimiser.zero_grad()
            _dice_loss(network(slabs), wanted).backward()
            optimiser.step()
    return network


def mean_dice(network: UNet, examples: Sequence[Example]) -> float:
    """Return the mean Dice overlap of the network's masks with the labels, inside the seed's window."""
    window = seed_window()
    answers = (network.probability(without_margin(example.channels)) > 0.5 for example in examples)
    labels = (without_margin(example.label) for example in examples)
    return float(np.mean([dice(a[window], b[window]) for a, b in zip(answers, labels, strict=True)]))


def _dice_loss(probability: torch.Tensor, label: torch.Tensor) -> torch.Tensor:
    overlap, total = (probability * label).flatten(1).sum(1), (probability + label).flatten(1).sum(1)
    return 1 - ((2 * overlap + 1) / (total + 1)).mean()
