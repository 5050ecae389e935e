"""The fibres inside a tracking mask: FODs, tensors, and the table of FOD amplitudes that the tracker reads."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from pipeline.diffusion.csd import Fods
from pipeline.diffusion.sphere import harmonics, hemisphere
from pipeline.diffusion.tensor import Tensors
from pipeline.image import Grid, Image
from pipeline.runtime.threads import in_threads

# About 6° apart. A power of two, so that a bit mask takes a direction to its axis.
AXES = hemisphere(512)
DIRECTIONS = np.concatenate([AXES, -AXES])
# Bytes stand for amplitudes on a square law, which keeps the lowest cutoffs apart.
AMPLITUDE_OF_BYTE = 2.5 * (np.arange(256) / 255) ** 2
# FODs are scaled to their voxel's total of tissue, which takes out what is left of the bias field. Under this
# total there is more noise than tissue, and it is not scaled up.
MIN_TISSUE_TOTAL = 0.6


@dataclass(frozen=True, eq=False)
class FibreField:
    """FODs and tensors for the voxels of the mask `inside`, in C order.

    Directions are in the grid's axes, which are those of the aligned head.
    """

    grid: Grid
    inside: np.ndarray
    fods: Fods
    tensors: Tensors

    def image(self, values: np.ndarray) -> Image:
        """Return an image of `values`, which has one value or row for each voxel of `inside`."""
        data = np.zeros(self.grid.shape + values.shape[1:], dtype=values.dtype)
        data[self.inside] = values
        return Image(data, self.grid.affine)

    def to_rows(self, grid: Grid) -> np.ndarray:
        """Return the scale and three offsets that take voxels of `grid`, which has the same axes, to this grid's."""
        matrix = np.linalg.inv(self.grid.affine) @ grid.affine
        return np.array([matrix[0, 0], *matrix[:3, 3]], dtype=np.float32)

    @cached_property
    def rows(self) -> np.ndarray:
        """Each voxel's row of `amplitudes`. Row 0 is empty, and serves every voxel outside."""
        return self.image(np.arange(1, len(self.fods.grey) + 1, dtype=np.int32)).data

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """The FOD along each of AXES, as bytes."""
        coefficients = scaled_coefficients(self.fods)
        basis = (harmonics(AXES).T * 255**2 / AMPLITUDE_OF_BYTE[-1]).astype(np.float32)
        table = np.zeros((len(coefficients) + 1, len(AXES)), dtype=np.uint8)

        def fill(start: int) -> None:
            squares = np.clip(coefficients[start : start + 512] @ basis, 0, 255**2)
            table[1:][start : start + 512] = np.sqrt(squares) + 0.5

        in_threads(fill, range(0, len(coefficients), 512))
        return table


def scaled_coefficients(fods: Fods) -> np.ndarray:
    """Return each FOD's coefficients relative to its voxel's total of tissue."""
    return fods.coefficients / np.maximum(fods.white + fods.grey + fods.csf, MIN_TISSUE_TOTAL)[:, None]


@cache
def turns_within(degrees: float) -> np.ndarray:
    """Return, for each direction, the indices of its nearest neighbours: as many as a cone of this angle holds."""
    count = round(len(DIRECTIONS) * (1 - np.cos(np.radians(degrees))) / 2)
    return np.argsort(-DIRECTIONS @ DIRECTIONS.T, axis=1, kind="stable")[:, :count].astype(np.uint16)
