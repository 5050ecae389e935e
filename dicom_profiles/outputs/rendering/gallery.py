"""The key pictures, each drawn once for both the captures and the report."""

from collections.abc import Sequence
from functools import partial
from itertools import chain

import numpy as np

from dicom_profiles.outputs.once import Once
from dicom_profiles.outputs.rendering.canvas import Canvas
from dicom_profiles.outputs.rendering.fibres import FROM_BELOW, FROM_LEFT, FROM_RIGHT, fibre_picture
from dicom_profiles.outputs.rendering.scene import Scene, middle_of
from dicom_profiles.outputs.rendering.tip import tip_picture
from dicom_profiles.outputs.rendering.view import AXIAL, CORONAL, SAGITTAL, ViewPlane
from dicom_profiles.outputs.segments import Segment
from pipeline.result import Result
from pipeline.side import Side

# One size for all, because some viewers split a series whose images differ.
SIZE = (960, 688)
# The coronal slices cut the anterior loop, the LGN, and the sagittal stratum beside the trigone.
BEHIND_THE_TIP_MM = (3, 20, 45)
CLOSE_UP_MM = 90.0  # a nerve is a few pixels wide in a picture of the whole brain


class Gallery:
    """Draws and caches the key pictures of one result. Several threads may ask at once."""

    def __init__(self, result: Result) -> None:
        self.scene = Scene(result)
        self._radiations = {side: radiation for side in Side if (radiation := result.radiations.get(side))}
        self._others = [segment for segment in self.scene.segments if not segment.radiation]
        self._once = Once()

    def tips(self, plane: ViewPlane) -> dict[Side, Canvas]:
        """Return a sagittal or an axial picture of each tip."""
        return {
            side: self._once((side, plane), partial(tip_picture, self.scene, side, radiation, plane, SIZE))
            for side, radiation in self._radiations.items()
        }

    def fibres(self, planes: Sequence[ViewPlane] = (FROM_BELOW, FROM_LEFT)) -> list[Canvas]:
        """Return 3D pictures of the streamlines, or none if no tract was found."""
        shown = planes if self.scene.segments else ()
        return [self._once(plane, partial(fibre_picture, self.scene, plane, SIZE)) for plane in shown]

    def other_tracts(self) -> dict[str, list[Canvas]]:
        """Return an axial, a coronal and a sagittal slice through each tract that is not an optic radiation."""
        return {segment.label: self._once(segment, partial(self._close_ups, segment)) for segment in self._others}

    def key_pictures(self, all_pictures: bool) -> list[Canvas]:
        """Return the key pictures in the order of their series.

        They are three planes through each loop and one through each other tract, unless all are asked for.
        """
        tips = [self.tips(plane)[side] for side in self._radiations for plane in (SAGITTAL, AXIAL)]
        others = self.other_tracts().values()
        if not all_pictures:
            loops = [self._coronal(side, BEHIND_THE_TIP_MM[0]) for side in self._radiations]
            return [*tips, *loops, *(axial for axial, *_ in others)]
        along = [canvas for side in self._radiations for canvas in self._along(side)]
        return [*tips, *along, *chain(*others), *self.fibres((FROM_BELOW, FROM_LEFT, FROM_RIGHT))]

    def _close_ups(self, segment: Segment) -> list[Canvas]:
        middle = middle_of(self.scene.points_of(segment.mask))
        return [
            self.scene.slice(plane, middle, SIZE, segment.label, CLOSE_UP_MM) for plane in (AXIAL, CORONAL, SAGITTAL)
        ]

    def _coronal(self, side: Side, behind_mm: int) -> Canvas:
        through = self.scene.in_head(self._radiations[side].tip) - np.array([0, behind_mm, 0])
        return self.scene.slice(CORONAL, through, SIZE, f"{behind_mm} mm behind the {side} tip")

    def _along(self, side: Side) -> list[Canvas]:
        tract = self._radiations[side].tract
        middle = middle_of(self.scene.points_of(tract.mask))
        lengthwise = [self.scene.slice(plane, middle, SIZE, tract.label) for plane in (SAGITTAL, AXIAL)]
        return [*(self._coronal(side, mm) for mm in BEHIND_THE_TIP_MM), *lengthwise]
