"""layers.qlr, which opens a run's results in QGIS."""

from pathlib import Path
from typing import Any

from aerolign.io.atomic import read_json
from aerolign.io.results.qgis import StyleClass, StyledLayer, write_layer_file

_GOOD, _FAIR, _BAD, _GREY = "#009e73", "#f0aa00", "#d53c28", "#8a949c"
_RELIABILITY = (
    StyleClass("Has evidence of its own", _GOOD, "2"),
    StyleClass("Filled in from nearby", _FAIR, "1"),
    StyleClass("Do not trust", _BAD, "0"),
)
_STATUSES = {"measured": _GOOD, "weak": _FAIR, "rejected": _BAD, "empty": _GREY, "skipped": _GREY}


def write_qgis_layers(
    verdict: Path,
    cloud: Path,
    products: list[str],
    has_checks: bool,
    layers: Path,
    image: Path | None = None,
) -> None:
    """Write layers.qlr, with a styled layer for each result that the run writes.

    A block has no `image`, and gets only its raster products.
    """
    is_registered, found = read_json(verdict)["registered"], []
    products = products if is_registered else []
    if image and has_checks:
        grades = _graded("fine_m" if is_registered else "before_m")
        found += [_features("Residuals at checks", "residuals", grades, "Point", 3.2)]
    if image and "ties" in products:
        ties = _features("Ties", "ties", _graded("residual_m"), "Point", 1.3)
        found += [ties._replace(path="ties/ties.gpkg")]
    if image:
        for title, table, shape in (
            ("Seamlines", "breaks", "Line"),
            ("Changed ground", "changed_ground", "Polygon"),
        ):
            changes = _features(title, table, [StyleClass(title, "#ff46c8", "")], shape, 0.6)
            found += [changes._replace(path="changes.gpkg")]
        statuses = [StyleClass(s, colour, f"status = '{s}'") for s, colour in _STATUSES.items()]
        patches = _features("Patches", "patches", statuses, "Polygon", 0.4)
        found += [patches._replace(is_shown=not is_registered)]
        found += [StyledLayer("Reliability", "reliability.tif", True, _RELIABILITY)]
    found += _pictures(products, read_json(image) if image else {})
    title = "aerolign" if is_registered else "aerolign (not registered)"
    write_layer_file(layers, title, read_json(cloud)["frame"]["map_crs"], found)


def _pictures(products: list[str], image: dict[str, Any]) -> list[StyledLayer]:
    crs, found = image.get("crs") or "", []
    if crs and "lidar_images" in products:  # those of a raw image have its pixels, and are no map
        for name, path in (("heights", "z_image.tif"), ("intensity", "i_image.tif")):
            found += [
                StyledLayer(f"LiDAR {name}, on the input image", path, crs=crs, stretched=[1])
            ]
    bands = image["bands"]["colour"] if image.get("stretch") else []
    titles = {"true_ortho": "True orthophoto"} | ({"corrected": "Corrected image"} if image else {})
    for number, name in enumerate(name for name in titles if name in products):
        is_top = number == 0
        found += [StyledLayer(titles[name], f"{name}.tif", is_top, crs=crs, stretched=bands)]
    return found


def _features(
    title: str, table: str, classes: list[StyleClass], shape: str, size_mm: float
) -> StyledLayer:
    return StyledLayer(title, f"{table}.gpkg", True, classes, table, shape, size_mm)


def _graded(column: str) -> list[StyleClass]:
    return [
        StyleClass("Under 0.5 m", _GOOD, f"{column} < 0.5"),
        StyleClass("0.5 to 1 m", _FAIR, f"{column} >= 0.5 AND {column} < 1"),
        StyleClass("1 m or more", _BAD, f"{column} >= 1"),
    ]
