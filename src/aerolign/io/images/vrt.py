"""Sources, georeferencing and metadata in a VRT's XML."""

from collections.abc import Iterable, Mapping
from xml.etree.ElementTree import Element, SubElement, fromstring, indent, tostring

import numpy as np
from numpy.typing import ArrayLike
from rasterio.crs import CRS

from aerolign.models.image import ImageMetadata
from aerolign.models.solution import Solution

RECTANGLE = ("xOff", "yOff", "xSize", "ySize")  # the attributes of SrcRect and DstRect


def add_source(
    band: Element, file: str, number: int | str, size: Iterable[int], place: Iterable[float]
) -> Element:
    """Add a SimpleSource to a VRT's band, and return it.

    It lays all of band `number` of a file, whose width and height are `size`, over the col, row,
    width and height of `place`.
    """
    source = SubElement(band, "SimpleSource")
    SubElement(source, "SourceFilename", relativeToVRT="0").text = file
    SubElement(source, "SourceBand").text = str(number)
    for tag, rectangle in (("SrcRect", (0, 0, *size)), ("DstRect", place)):
        SubElement(source, tag, dict(zip(RECTANGLE, map(str, rectangle), strict=True)))
    return source


def without_georeferencing(vrt: str) -> Element:
    """Parse a VRT's XML, and return its root without the CRS and transform."""
    root = fromstring(vrt)
    root[:] = [child for child in root if child.tag not in ("SRS", "GeoTransform")]
    return root


def add_transform(root: Element, crs: str, transform: ArrayLike) -> None:
    """Georeference a VRT by a CRS, as WKT, and an affine transform.

    `transform` is the (2, 3) matrix from (col, row, 1) to x and y, or its six numbers row by row.
    """
    SubElement(root, "SRS").text = _wkt(crs)
    numbers = np.reshape(transform, (2, 3))[:, [2, 0, 1]].ravel().tolist()
    SubElement(root, "GeoTransform").text = ", ".join(map(repr, numbers))


def with_gcps(image: ImageMetadata, solution: Solution, xyz_m: np.ndarray) -> str:
    """The XML of the image's VRT, with ground control points as its only map position.

    They are the (n, 3) local points `xyz_m`, in the map CRS, at their registered pixels.
    """
    frame, root, pixels = solution.frame, without_georeferencing(image.vrt), solution.project(xyz_m)
    xyz = np.column_stack([frame.to_map(xyz_m[:, :2]), xyz_m[:, 2] / frame.map_unit_m])
    gcps = SubElement(root, "GCPList", Projection=_wkt(frame.map_crs))
    for number, values in enumerate(np.hstack([pixels, xyz]).tolist(), 1):
        fields = zip(("Pixel", "Line", "X", "Y", "Z"), values, strict=True)
        SubElement(gcps, "GCP", {"Id": str(number)} | {key: f"{v:.4f}" for key, v in fields})
    return text_of(root)


def add_metadata(root: Element, items: Mapping[str, object], domain: str = "") -> None:
    """Add items as text to a VRT's root or band, in one of GDAL's metadata domains."""
    metadata = SubElement(root, "Metadata", {"domain": domain} if domain else {})
    for key, value in items.items():
        SubElement(metadata, "MDI", key=key).text = str(value)


def text_of(root: Element) -> str:
    """Indent a VRT's XML in place, and return it as text."""
    indent(root)
    return tostring(root, encoding="unicode") + "\n"


def _wkt(crs: str) -> str:
    """The first version where it can hold the CRS: older GDALs do not know all of the second."""
    return str(CRS.from_wkt(crs).to_wkt())
