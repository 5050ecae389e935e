"""Runs deepbet's trained LinkNets (Fisch et al. 2024) in less time and memory than its TorchScript files take.

Channels stay last, features are normalised in place, and only the brain's probability is made at full size. A test
checks the outcome against the TorchScript's.
"""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

EPSILON = 1e-5


class LinkNet(nn.Module):
    """One of deepbet's two networks, which is built from the weights of its TorchScript module."""

    def __init__(self, traced: nn.Module) -> None:
        super().__init__()
        self.traced, self._weights = traced, traced.state_dict()

    def forward(self, image: Tensor) -> Tensor:
        """Return, for an image (1, 1, x, y, z), two channels of which deepbet reads the second: the brain's."""
        skips = [self._stem(image)]
        for level in range(4):
            features = self._block(f"down{level}.block1", skips[-1], stride=2 if level else 1)
            skips.append(self._block(f"down{level}.block2", features, stride=1))
        features = skips.pop()
        for level in range(4):
            features = self._convolve(f"up{level}.conv1.0", features).relu_()
            features = self._enlarge(f"up{level}.tp_conv.0", features, stride=2 if level < 3 else 1).relu_()
            features = self._convolve(f"up{level}.conv2.0", features).relu_().add_(skips.pop())
        features = self._enlarge("tp_conv1.0", features, stride=2).relu_()
        features = self._convolve("conv.0", features).relu_()
        return self._head(features).expand(1, 2, -1, -1, -1)

    def _stem(self, image: Tensor) -> Tensor:
        features = functional.conv3d(image, self._kernel("init.0"), stride=2, padding=3)
        return _max_pooled(_normalised(features)).relu_()

    def _block(self, name: str, features: Tensor, stride: int) -> Tensor:
        inner = self._convolve(f"{name}.double_conv.0", features, stride).relu_()
        shortcut = self._convolve(f"{name}.downsample.0", features, stride) if stride > 1 else features
        return self._convolve(f"{name}.double_conv.3", inner).add_(shortcut).relu_()

    def _head(self, features: Tensor) -> Tensor:
        """Return the softmax of the last layer, which turns each voxel into eight of its own."""
        weight, bias = self._weights["tp_conv2.weight"], self._weights["tp_conv2.bias"]
        odds = features[0].permute(1, 2, 3, 0) @ (weight[:, 1] - weight[:, 0]).flatten(1)
        x, y, z, _ = odds.add_(bias[1] - bias[0]).sigmoid_().shape
        return odds.view(x, y, z, 2, 2, 2).permute(0, 3, 1, 4, 2, 5).reshape(2 * x, 2 * y, 2 * z)

    # Normalisation would remove any bias that these layers added.
    def _convolve(self, name: str, features: Tensor, stride: int = 1) -> Tensor:
        kernel = self._kernel(name)
        return _normalised(functional.conv3d(features, kernel, stride=stride, padding=kernel.shape[-1] // 2))

    def _enlarge(self, name: str, features: Tensor, stride: int) -> Tensor:
        return _normalised(functional.conv_transpose3d(features, self._kernel(name), None, stride, 1, stride - 1))

    def _kernel(self, name: str) -> Tensor:
        return self._weights[f"{name}.weight"].to(memory_format=torch.channels_last_3d)


def _normalised(features: Tensor) -> Tensor:
    """Give each channel a mean of 0 and a variance of 1. torch's own instance norm would reorder and copy them."""
    features = features.contiguous(memory_format=torch.channels_last_3d)
    _, channels, x, y, z = features.shape
    rows = features.permute(0, 2, 3, 4, 1).view(x, y, z * channels)
    sums = torch.stack([torch.stack([plane.sum(0), (plane * plane).sum(0)]) for plane in rows]).double()
    mean, square = sums.view(x, 2, z, channels).sum((0, 2)) / (x * y * z)
    scale = ((square - mean**2).clamp(min=0) + EPSILON).rsqrt()
    torch.addcmul((-mean * scale).float().repeat(z), rows, scale.float().repeat(z), out=rows)
    return features


def _max_pooled(features: Tensor) -> Tensor:
    """Return the maximum of 3×3×3 voxels around every second one, axis by axis."""
    voxels = features[0].permute(1, 2, 3, 0).numpy()
    for axis in range(3):
        along = voxels.swapaxes(0, axis)
        pooled = np.maximum(along[::2], along[1::2])
        np.maximum(pooled[1:], along[1:-1:2], out=pooled[1:])
        voxels = pooled.swapaxes(0, axis)
    return torch.from_numpy(voxels)[None].permute(0, 4, 1, 2, 3)
