"""Tells the images of a scan from the pictures and derived maps that were saved into its series."""

from collections import Counter

import numpy as np

from dicom_profiles.intake.parsing.header import Header, Plane

# The terms of Image Type that mark an image as computed from others.
DERIVED_TYPES = {
    *("ADC", "EADC", "EXP", "FA", "COLFA", "TRACEW", "TRACE", "ISO", "ISOTROPIC", "TENSOR", "TENSOR_B0", "CALC_BVALUE"),
    *("MPR", "CSA MPR", "REFORMATTED", "RESAMPLED", "MIP", "MINIP", "MNIP", "PROJECTION IMAGE", "SCREEN SAVE"),
    *("SUB", "SUBTRACTION", "T1 MAP", "T2 MAP", "CMB", "DIV"),
}
_PICTURE_TYPES = DERIVED_TYPES | {"LOCALIZER"}
# Direction cosines that differ by more belong to another plane. Less is a flaw of the scan itself.
_OTHER_PLANE_COSINE = 0.3
# With more images than this in other planes, no plane is the series' own.
_MAX_UNMARKED_FRACTION = 0.25


def separate_stray_images(headers: list[Header]) -> tuple[list[Header], list[Header]]:
    """Return the instances that belong to the series' scan, and the others, each in the given order."""
    marked = [header for header in headers if _PICTURE_TYPES.intersection(header.protocol.image_type)]
    mostly_marked = 2 * _count_frames(marked) > _count_frames(headers)
    # A reformat often starts with a picture of where its slices lie, and that does not make it a scan.
    strays = set() if mostly_marked else {header.instance_uid for header in marked}
    images = [header for header in headers if header.frames and header.instance_uid not in strays]
    if not images:
        return headers, []

    planes = Counter(frame.plane for header in images for frame in header.frames)
    usual_plane = max(planes, key=lambda plane: (planes[plane], plane))
    other_planes = {plane for plane in planes if _is_another_plane(plane, usual_plane)}
    if sum(planes[plane] for plane in other_planes) <= _MAX_UNMARKED_FRACTION * planes.total():
        elsewhere = (header for header in images if all(frame.plane in other_planes for frame in header.frames))
        strays.update(header.instance_uid for header in elsewhere)

    usual_class = Counter(header.sop_class_uid for header in images).most_common(1)[0][0]
    originals = {header.frames[0][:3] for header in images if not _is_secondary(header)}
    for header in headers:
        if header.frames:
            is_stray = _is_secondary(header) and header.frames[0][:3] in originals
        else:
            is_picture = header.sop_class_uid != usual_class or (bool(originals) and _is_secondary(header))
            is_stray = is_picture or not header.damage
        if is_stray:
            strays.add(header.instance_uid)
    kept = [header for header in headers if header.instance_uid not in strays]
    return kept, [header for header in headers if header.instance_uid in strays]


def is_marked_as_picture(header: Header) -> bool:
    """Return whether a stray image says itself that it is no part of a scan."""
    return not header.frames or _is_secondary(header) or bool(_PICTURE_TYPES.intersection(header.protocol.image_type))


def _is_secondary(header: Header) -> bool:
    """Lossy compression alone makes an image DERIVED."""
    return header.protocol.image_type[:1] == ("DERIVED",) and not header.lossy


def _is_another_plane(plane: Plane, usual: Plane) -> bool:
    turned = np.abs(np.subtract(plane.orientation, usual.orientation)).max() > _OTHER_PLANE_COSINE
    return bool(turned) or plane[:2] != usual[:2]


def _count_frames(headers: list[Header]) -> int:
    return sum(len(header.frames) or 1 for header in headers)
