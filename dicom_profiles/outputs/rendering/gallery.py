"""The key pictures, each drawn once for both the captures and the report."""

from functools import cached_property

import numpy as np
from PIL.Image import Image as Bitmap

from dicom_profiles.outputs.rendering.fibres import FROM_BELOW, FROM_LEFT, FROM_RIGHT, fibre_picture
from dicom_profiles.outputs.rendering.scene import Scene, middle_of
from dicom_profiles.outputs.rendering.tip import tip_picture
from dicom_profiles.outputs.rendering.view import AXIAL, CORONAL, SAGITTAL, ViewPlane
from pipeline.result import Result
from pipeline.side import Side

# One size for all, because some viewers split a series whose images differ.
SIZE = (960, 688)
# The coronal slices cut the anterior loop, the LGN, and the sagittal stratum beside the trigone.
BEHIND_THE_TIP_MM = (3, 20, 45)
CLOSE_UP_MM = 90.0  # a nerve is a few pixels wide in a picture of the whole brain


class Gallery:
    """Draws and caches the key pictures of one result."""

    def __init__(self, result: Result) -> None:
        self.scene = Scene(result)
        self._radiations = {side: radiation for side in Side if (radiation := result.radiations.get(side))}

    @cached_property
    def tips(self) -> dict[tuple[Side, ViewPlane], Bitmap]:
        """Return a sagittal and an axial picture of each tip, by side and plane."""
        return {
            (side, plane): tip_picture(self.scene, side, radiation, plane, SIZE).bitmap
            for side, radiation in self._radiations.items()
            for plane in (SAGITTAL, AXIAL)
        }

    @cached_property
    def fibres(self) -> list[Bitmap]:
        """Return 3D pictures of the streamlines from below, left and right, or none if no tract was found."""
        planes = (FROM_BELOW, FROM_LEFT, FROM_RIGHT) if self.scene.segments else ()
        return [fibre_picture(self.scene, plane, SIZE).bitmap for plane in planes]

    @cached_property
    def other_tracts(self) -> dict[str, list[Bitmap]]:
        """Return three planes through each tract that is not an optic radiation, by its label."""
        segments = [segment for segment in self.scene.segments if not segment.radiation]
        middles = {segment.label: middle_of(self.scene.points_of(segment.mask)) for segment in segments}
        return {
            label: [
                self.scene.slice(plane, middle, SIZE, label, CLOSE_UP_MM).bitmap for plane in (AXIAL, CORONAL, SAGITTAL)
            ]
            for label, middle in middles.items()
        }

    def key_pictures(self) -> list[Bitmap]:
        """Return all key pictures, in the order of their series."""
        other_tracts = [bitmap for bitmaps in self.other_tracts.values() for bitmap in bitmaps]
        return [*self.tips.values(), *self._along_the_radiations(), *other_tracts, *self.fibres]

    def _along_the_radiations(self) -> list[Bitmap]:
        slices = []
        for side, radiation in self._radiations.items():
            tip = self.scene.in_head(radiation.tip)
            for mm in BEHIND_THE_TIP_MM:
                slices.append(self._slice(CORONAL, tip - np.array([0, mm, 0]), f"{mm} mm behind the {side} tip"))
            middle = middle_of(self.scene.points_of(radiation.tract.mask))
            slices += [self._slice(plane, middle, radiation.tract.label) for plane in (SAGITTAL, AXIAL)]
        return slices

    def _slice(self, plane: ViewPlane, through: np.ndarray, remark: str) -> Bitmap:
        return self.scene.slice(plane, through, SIZE, remark).bitmap
