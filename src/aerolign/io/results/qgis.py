"""A QGIS layer definition (.qlr): a group of styled layers, found by paths relative to the file."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from aerolign.io.atomic import StrPath, write_text


class StyleClass(NamedTuple):
    """One entry of a legend."""

    label: str
    colour: str  # as #rrggbb
    test: str  # a QGIS expression for features; a cell's value for a raster


class StyledLayer(NamedTuple):
    """One layer of a QGIS group, and its style.

    A raster without `classes` or `stretched` bands shows its values as they are.
    """

    title: str
    path: str
    is_shown: bool = False
    classes: Sequence[StyleClass] = ()
    table: str = ""  # of a GeoPackage
    shape: str = "Point"  # or Line or Polygon
    size_mm: float = 0.5  # of a dot, or the width of a line
    crs: str = ""  # WKT, if it is not that of the group
    stretched: Sequence[int] = ()  # one grey band, or red, green and blue


_SYMBOLS = {
    "Point": ("marker", "SimpleMarker"),
    "Line": ("line", "SimpleLine"),
    "Polygon": ("fill", "SimpleFill"),
}


def write_layer_file(path: StrPath, title: str, crs: str, layers: Sequence[StyledLayer]) -> None:
    """Write a .qlr file that opens the layers as one group in QGIS, the first on top.

    QGIS takes their CRS from the WKT `crs`, or a layer's own, and not from their files.
    """
    root = Element("qlr")
    top = SubElement(root, "layer-tree-group", name="", checked="Qt::Checked")
    group = SubElement(top, "layer-tree-group", name=title, checked="Qt::Checked", expanded="1")
    definitions = SubElement(root, "maplayers")
    for number, layer in enumerate(layers):
        key, provider = f"aerolign_layer_{number}", "ogr" if layer.table else "gdal"
        source = f"./{layer.path}|layername={layer.table}" if layer.table else f"./{layer.path}"
        state = {"checked": "Qt::Checked" if layer.is_shown else "Qt::Unchecked"}
        state |= {"expanded": "1" if layer.is_shown and layer.classes else "0"}
        SubElement(group, "layer-tree-layer", state, id=key, name=layer.title, source=source)
        kind = {"type": "vector", "geometry": layer.shape} if layer.table else {"type": "raster"}
        element = SubElement(definitions, "maplayer", kind)
        texts = {"id": key, "datasource": source, "layername": layer.title, "provider": provider}
        for tag, text in texts.items():
            SubElement(element, tag).text = text
        system = SubElement(SubElement(element, "srs"), "spatialrefsys", nativeFormat="Wkt")
        SubElement(system, "wkt").text = layer.crs or crs
        if layer.classes and layer.table:
            _style_features(element, layer)
        elif layer.classes:
            _style_cells(element, layer)

        elif layer.stretched:
            _stretch(element, layer.stretched)
    indent(root)
    write_text(path, f"<!DOCTYPE qgis-layer-definition>\n{tostring(root, 'unicode')}\n")


def _stretch(element: Element, bands: Sequence[int]) -> None:
    """To the values in view, which QGIS then finds for itself."""
    is_grey = len(bands) == 1
    names = ["gray"] if is_grey else ["red", "green", "blue"]
    settings = {f"{name}Band": str(band) for name, band in zip(names, bands, strict=True)}
    settings |= {"type": "singlebandgray" if is_grey else "multibandcolor", "alphaBand": "-1"}
    renderer = SubElement(SubElement(element, "pipe"), "rasterrenderer", settings)
    origin = SubElement(renderer, "minMaxOrigin")
    for tag, text in (("limits", "CumulativeCut"), ("extent", "UpdatedCanvas")):
        SubElement(origin, tag).text = text
    for tag in ["contrastEnhancement"] if is_grey else [f"{n}ContrastEnhancement" for n in names]:
        SubElement(SubElement(renderer, tag), "algorithm").text = "StretchToMinimumMaximum"


def _style_cells(element: Element, layer: StyledLayer) -> None:
    settings = {"type": "paletted", "band": "1", "opacity": "0.4", "alphaBand": "-1"}
    renderer = SubElement(SubElement(element, "pipe"), "rasterrenderer", settings)
    palette = SubElement(renderer, "colorPalette")
    for label, colour, value in layer.classes:
        SubElement(palette, "paletteEntry", value=value, color=colour, alpha="255", label=label)


def _style_features(element: Element, layer: StyledLayer) -> None:
    renderer = SubElement(element, "renderer-v2", type="RuleRenderer")
    rules, symbols = SubElement(renderer, "rules"), SubElement(renderer, "symbols")
    kind, name = _SYMBOLS[layer.shape]
    for number, (label, colour, test) in enumerate(layer.classes):
        SubElement(rules, "rule", key=f"rule{number}", symbol=str(number), label=label, filter=test)
        rgb, size = ",".join(map(str, bytes.fromhex(colour[1:]))), str(layer.size_mm)
        options: Mapping[str, str] = {
            "Point": {"color": rgb, "size": size, "outline_color": "0,0,0", "outline_width": "0"},
            "Line": {"line_color": rgb, "line_width": size},
            "Polygon": {"style": "no", "outline_color": rgb, "outline_width": size},
        }[layer.shape]
        symbol = SubElement(symbols, "symbol", type=kind, name=str(number), alpha="1")
        listed = SubElement(SubElement(symbol, "layer", {"class": name}), "Option", type="Map")
        for key, value in options.items():
            SubElement(listed, "Option", type="QString", name=key, value=value)
