"""A rectangle in the aligned head, and the pixels that show it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from PIL import Image as Pillow
from PIL.Image import Image as Bitmap

from pipeline.image import Image, bounding_box, transform

# Images are sampled this coarsely and then enlarged, which costs far less than sampling every pixel.
COARSEST_SAMPLE_MM = 1.0
COARSEST_SAMPLE_PIXELS = 4


@dataclass(frozen=True)
class ViewPlane:
    """The RAS directions of a picture's rightward and downward axes."""

    name: str
    right: tuple[float, float, float]
    down: tuple[float, float, float]

    @property
    def axes(self) -> np.ndarray:
        """Return the rightward, downward and into-the-page directions, as the rows of a matrix."""
        return np.array([self.right, self.down, np.cross(self.right, self.down)])

    @property
    def edge_letters(self) -> str:
        """Return the orientation letters of the left, right, top and bottom edges, computed from the axes."""
        right, down, _ = self.axes
        return "".join(_letter(direction) for direction in (-right, right, -down, down))


# As radiologists hang them: the patient's left is on the picture's right.
AXIAL = ViewPlane("Axial", (-1, 0, 0), (0, -1, 0))
CORONAL = ViewPlane("Coronal", (-1, 0, 0), (0, 0, -1))
SAGITTAL = ViewPlane("Sagittal", (0, -1, 0), (0, 0, -1))


@dataclass(frozen=True, eq=False)
class View:
    """A rectangle in the aligned head, with its size in pixels."""

    to_head: np.ndarray  # from T1 coordinates
    plane: ViewPlane
    centre: np.ndarray  # in the aligned head
    size: tuple[int, int]  # pixels across and down
    height_mm: float
    sample_mm: float = COARSEST_SAMPLE_MM

    @property
    def pixels_per_mm(self) -> float:
        """Return the picture's scale."""
        return self.size[1] / self.height_mm

    @property
    def pixels_to_t1(self) -> np.ndarray:
        """Return the matrix from a pixel's column, row and depth to its centre in the T1's RAS millimetres."""
        matrix = np.eye(4)
        matrix[:3, :3] = self.plane.axes.T / self.pixels_per_mm
        matrix[:3, 3] = self.centre + matrix[:3, :2] @ (1 - np.array(self.size)) / 2
        return np.linalg.inv(self.to_head) @ matrix

    def project(self, head_points: np.ndarray) -> np.ndarray:
        """Return the points in pixels across, down and into the picture."""
        return (head_points - self.centre) @ self.plane.axes.T * self.pixels_per_mm + (*np.divide(self.size, 2), 0)

    def grey(self, image: Image, white: float, smooth: Pillow.Resampling = Pillow.Resampling.BICUBIC) -> Bitmap:
        """Return the slice of `image`, from black at zero to white at `white`."""
        levels = np.clip(image.sample(self._sample_points) * (255 / white), 0, 255)
        return Pillow.fromarray(levels.astype(np.uint8)).resize(self.size, smooth)

    def meets(self, image: Image) -> bool:
        """Return whether the plane passes through the bounding box of `image`."""
        depths = self.project(transform(self.to_head, image.grid.to_world(box_corners(image, beyond=1))))[:, 2]
        return bool(depths.min() < 0 < depths.max())

    @cached_property
    def _sample_points(self) -> np.ndarray:
        step = min(self.sample_mm * self.pixels_per_mm, COARSEST_SAMPLE_PIXELS)
        across, down = (_cell_centres(round(pixels / step), pixels / self.pixels_per_mm) for pixels in self.size)
        points = self.centre + across[None, :, None] * self.plane.right + down[:, None, None] * self.plane.down
        return transform(np.linalg.inv(self.to_head), points)


def box_corners(image: Image, beyond: float) -> np.ndarray:
    """Return the voxel indices of an image's eight corners, moved outward by `beyond` voxels."""
    return np.array(list(np.ndindex(2, 2, 2))) * (np.array(image.grid.shape) - 1 + 2 * beyond) - beyond


def cropped(mask: Image) -> Image:
    """Return a mask cropped to its bounding box, as uint8. The mask must not be empty."""
    box = mask.cropped(bounding_box(mask.data))
    return box.with_data(box.data.astype(np.uint8))


def _cell_centres(count: int, length_mm: float) -> np.ndarray:
    return ((np.arange(count) + 0.5) / count - 0.5) * length_mm


def _letter(direction: np.ndarray) -> str:
    axis = int(np.argmax(abs(direction)))
    return ("RAS" if direction[axis] > 0 else "LPI")[axis]
