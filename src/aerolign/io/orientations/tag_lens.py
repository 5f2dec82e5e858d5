"""The lens that a photograph's tags describe."""

import math

import numpy as np

from aerolign.errors import InputError
from aerolign.io.orientations.exif import Tags
from aerolign.models.lens import NO_DISTORTION, Lens

_FILM_DIAGONAL_MM = math.hypot(36, 24)
_UNITS_MM = {2: 25.4, 3: 10.0, 4: 1.0, 5: 0.001}  # by FocalPlaneResolutionUnit
_STALE = 1.2  # a 35 mm equivalent is rounded, but not by this factor


def tagged_lens(tags: Tags) -> tuple[Lens, str] | None:
    """At the size that the tags describe, and where it comes from. Raises InputError."""
    if tags.texts.get("Camera:ModelType", "").lower() == "fisheye":
        raise InputError(
            f"{tags.path}: was taken with a fisheye lens, which Brown's model does not fit. "
            "Undistort it, and set image.lens."
        )
    width = round(tags.positive("PixelXDimension") or 0)
    height = round(tags.positive("PixelYDimension") or 0)
    size = (width, height) if width and height else tags.size
    return _dji(tags, size) or _pix4d(tags, size) or _plain(tags, size)


def _dji(tags: Tags, size: tuple[int, int]) -> tuple[Lens, str] | None:
    """DewarpData is a date, fx, fy, the principal point from the centre, and k1 k2 p1 p2 k3."""
    data = tags.numbers("drone-dji:DewarpData")
    has_data = len(data) == 9 and min(data[:2]) > 0
    designed_px = tags.positive("drone-dji:CalibratedFocalLength")
    if has_data and tags.number("drone-dji:DewarpFlag") != 1:
        focal_px, offset_px, distortion = data[:2], data[2:4], tuple(data[4:])
        source = "the tag DewarpData"
    elif designed_px or has_data:
        focal_px = [designed_px] * 2 if designed_px else data[:2]
        offset_px, distortion = [0, 0], NO_DISTORTION
        source = f"the tag {'CalibratedFocalLength' if designed_px else 'DewarpData'}"
    else:
        return None
    # Programs that reduce a photograph may rewrite its EXIF size, but leave DJI's tags alone.
    if middle_px := tags.positive("drone-dji:CalibratedOpticalCenterX"):
        scale = size[0] / (2 * middle_px)
        scale = 1 if abs(scale - 1) < 0.05 else scale
    else:
        scale = _reduction(tags, size, focal_px[0])
    principal_px = np.divide(size, 2) + np.multiply(offset_px, scale)
    return _lens(np.multiply(focal_px, scale), principal_px, size, distortion), source


def _pix4d(tags: Tags, size: tuple[int, int]) -> tuple[Lens, str] | None:
    """In millimetres from the top-left corner, with the terms in the order k1 k2 k3 p1 p2."""
    focal, density = tags.positive("Camera:PerspectiveFocalLength"), _px_per_mm(tags)
    nominal_mm, equivalent_px = tags.positive("FocalLength"), _equivalent_px(tags, size)
    if density is None and nominal_mm and equivalent_px:
        density = np.full(2, equivalent_px / nominal_mm)
    if not focal or density is None:
        return None
    unit = tags.texts.get("Camera:PerspectiveFocalLengthUnits", "px" if focal > 500 else "mm")
    focal_px = np.full(2, focal) if unit == "px" else focal * density
    scale = _reduction(tags, size, focal_px[0])
    point_mm, terms = map(tags.numbers, ("Camera:PrincipalPoint", "Camera:PerspectiveDistortion"))
    principal_px = density * scale * point_mm if len(point_mm) == 2 else np.divide(size, 2)
    distortion = (*terms[:2], *terms[3:], terms[2]) if len(terms) == 5 else NO_DISTORTION
    return _lens(focal_px * scale, principal_px, size, distortion), "the XMP Camera tags"


def _plain(tags: Tags, size: tuple[int, int]) -> tuple[Lens, str] | None:
    focal_mm, density = tags.positive("FocalLength"), _px_per_mm(tags)
    if focal_mm and density is not None and _reduction(tags, size, focal_mm * density[0]) == 1:
        focal_px, source = focal_mm * density, "the tags FocalLength and FocalPlaneXResolution"
    elif equivalent_px := _equivalent_px(tags, size):
        focal_px, source = np.full(2, equivalent_px), "the tag FocalLengthIn35mmFilm"
    else:
        return None
    return _lens(focal_px, np.divide(size, 2), size, NO_DISTORTION), source


def _px_per_mm(tags: Tags) -> np.ndarray | None:
    across = tags.positive("FocalPlaneXResolution")
    unit_mm = _UNITS_MM.get(round(tags.number("FocalPlaneResolutionUnit") or 2))
    if not (across and unit_mm):
        return None
    return np.array([across, tags.positive("FocalPlaneYResolution") or across]) / unit_mm


def _equivalent_px(tags: Tags, size: tuple[int, int]) -> float | None:
    equivalent_mm = tags.positive("FocalLengthIn35mmFilm")
    return equivalent_mm / _FILM_DIAGONAL_MM * math.hypot(*size) if equivalent_mm else None


def _reduction(tags: Tags, size: tuple[int, int], focal_px: float) -> float:
    """1, unless the 35 mm equivalent shows that `focal_px` belongs to another size."""
    ratio = (_equivalent_px(tags, size) or focal_px) / focal_px
    return 1 if 1 / _STALE < ratio < _STALE else ratio


def _lens(
    focal_px: np.ndarray, principal_px: np.ndarray, size: tuple[int, int], terms: tuple[float, ...]
) -> Lens:
    return Lens(tuple(focal_px.tolist()), tuple(principal_px.tolist()), size, terms)
