"""The 3D U-Net: four levels of two batch-normalised convolutions, strided going down, trilinear going up."""

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from pipeline.optic_radiation.seed_network.slab import CHANNELS
from pipeline.runtime.torch_threads import one_torch_thread

WIDTHS = (8, 16, 16, 24)
# Six slices can be halved only once.
STRIDES = ((1, 1, 1), (2, 2, 2), (2, 2, 1), (2, 2, 1))
DROPOUT = 0.5


class UNet(nn.Module):
    """The network that segments the optic tract in a slab."""

    def __init__(self) -> None:
        super().__init__()
        self.down = nn.ModuleList(map(_level, (CHANNELS, *WIDTHS), WIDTHS, STRIDES))
        self.dropout = nn.Dropout(DROPOUT)
        self.up = nn.ModuleList(_level(WIDTHS[n + 1] + WIDTHS[n], WIDTHS[n], STRIDES[0]) for n in (2, 1, 0))
        self.head = nn.Conv3d(WIDTHS[0], 1, 1)

    def forward(self, slabs: torch.Tensor) -> torch.Tensor:
        """Return the probability of optic tract (batch, x, y, z) for slabs of shape (batch, CHANNELS, x, y, z)."""
        features, skips = slabs.contiguous(memory_format=torch.channels_last_3d), []
        for level in self.down:
            features = level(features)
            skips.append(features)
        features = self.dropout(skips.pop())
        for level, skip in zip(self.up, reversed(skips), strict=True):
            enlarged = functional.interpolate(features, skip.shape[2:], mode="trilinear")
            features = level(torch.cat([enlarged, skip], dim=1))
        return torch.sigmoid(self.head(features)[:, 0])

    def probability(self, channels: np.ndarray) -> np.ndarray:
        """Return the probability of optic tract in each voxel of one slab."""
        with one_torch_thread(), torch.inference_mode():
            return self.eval()(torch.tensor(channels)[None])[0].numpy()


def _level(inputs: int, outputs: int, stride: tuple[int, int, int]) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv3d(inputs, outputs, 3, stride, padding=1, bias=False),
        nn.BatchNorm3d(outputs),
        nn.ReLU(),
        nn.Conv3d(outputs, outputs, 3, padding=1, bias=False),
        nn.BatchNorm3d(outputs),
        nn.ReLU(),
    )
