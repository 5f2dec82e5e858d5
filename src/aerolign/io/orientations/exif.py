"""A photograph's EXIF and XMP tags, as text."""

import math
import re
import struct
import warnings
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring, indent, tostring

from aerolign.io.rasters import named_failures, open_raster
from aerolign.io.text import read_text

NAMESPACES = {
    "drone-dji": "http://www.dji.com/drone-dji/1.0/",
    "drone-parrot": "http://www.parrot.com/drone-parrot/1.0/",
    "Camera": "http://pix4d.com/camera/1.0",
    "exif": "http://ns.adobe.com/exif/1.0/",
    "aerolign": "urn:aerolign:1",
}
_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
# Makers spell their namespaces in several ways, so a part of the address tells them apart.
_MARKS = {
    "drone-dji": "drone-dji",
    "drone-parrot": "drone-parrot",
    "pix4d.com": "Camera",
    "adobe.com/exif/1.0/": "exif",
    "aerolign": "aerolign",
}
_PACKET = re.compile(r"<rdf:RDF\b.*</rdf:RDF>", re.DOTALL)
_GPS_DIRECTORY, _GPS_TAGS = 0x8825, {2: "GPSLatitude", 4: "GPSLongitude", 6: "GPSAltitude"}


class Tags(NamedTuple):
    """EXIF tags go by their names, and XMP tags by `prefix:name`."""

    path: Path
    size: tuple[int, int]  # of the file's pixels, whatever the tags say
    texts: dict[str, str]
    sidecar: Path | None = None  # an XMP file whose tags replace the photograph's

    def numbers(self, name: str) -> list[float]:
        """Empty unless the tag holds finite numbers or fractions, and nothing else."""
        words = re.findall(r"[^\s,;()]+", self.texts.get(name, "").rpartition(";")[2])
        try:
            values = [float(Fraction(word) if "/" in word else word) for word in words]
        except (ValueError, ArithmeticError):
            return []
        return values if all(map(math.isfinite, values)) else []

    def number(self, *names: str) -> float | None:
        """That of the first of these tags that holds one."""
        return next((values[0] for values in map(self.numbers, names) if len(values) == 1), None)

    def positive(self, *names: str) -> float | None:
        """As `number`, for tags in which cameras write 0 when they do not know."""
        return next((value for value in map(self.number, names) if value and value > 0), None)


def read_tags(path: Path) -> Tags:
    """Read a photograph's EXIF and XMP tags, and over them those of an .xmp file of its stem.

    Raises InputError if either file cannot be read. A damaged XMP packet gives no tags.
    """
    with open_raster(path) as file, named_failures(path):
        size, driver = (file.width, file.height), file.driver
        found = file.tags() | file.tags(ns="EXIF")
        packet = "".join(file.tags(ns="xml:XMP").values())
    texts = {key[5:]: text for key, text in found.items() if key.startswith("EXIF_")}
    if "GPSLatitude" in texts:
        texts |= _exact_gps(path, driver)
    texts |= _properties(packet)
    sides = (side for side in map(path.with_suffix, (".xmp", ".XMP")) if side.is_file())
    sidecar = next(sides, None)
    beside = _properties(read_text(sidecar)) if sidecar else {}
    return Tags(path, size, texts | beside, sidecar if beside else None)


def xmp_packet(properties: dict[str, str]) -> str:
    """The text of an XMP file with these tags, which go by `prefix:name`."""
    used = sorted({name.partition(":")[0] for name in properties})
    declared = {f"xmlns:{prefix}": NAMESPACES[prefix] for prefix in used}
    root = Element("x:xmpmeta", {"xmlns:x": "adobe:ns:meta/"})
    graph = SubElement(root, "rdf:RDF", {"xmlns:rdf": _RDF})
    description = SubElement(graph, "rdf:Description", {"rdf:about": ""} | declared)
    for name, text in properties.items():
        SubElement(description, name).text = text
    indent(root)
    return tostring(root, encoding="unicode") + "\n"


def _properties(packet: str) -> dict[str, str]:
    """Whether written as attributes, elements or lists. A damaged packet has none."""
    if not (body := _PACKET.search(packet)):
        return {}
    declared = dict(re.findall(r"""xmlns:([\w.-]+)\s*=\s*("[^"]*"|'[^']*')""", packet))
    around = " ".join(f"xmlns:{prefix}={address}" for prefix, address in declared.items())
    try:
        root = fromstring(f"<packet {around}>{body[0]}</packet>")
    except (ParseError, ValueError):
        return {}
    texts = {}
    for element in root.iter():
        for key, text in [(element.tag, " ".join(element.itertext())), *element.items()]:
            address, _, name = key.partition("}")
            if prefix := next((_MARKS[mark] for mark in _MARKS if mark in address), None):
                texts[f"{prefix}:{name}"] = text.strip()
    return texts


def _exact_gps(path: Path, driver: str) -> dict[str, str]:
    """GDAL rounds to six digits, which costs metres where the degrees hold the decimals."""
    from PIL import Image, JpegImagePlugin

    with (
        suppress(OSError, SyntaxError, ValueError, TypeError, struct.error),
        warnings.catch_warnings(action="ignore"),
        path.open("rb") as file,
    ):
        if driver == "JPEG":
            exif = JpegImagePlugin.JpegImageFile(file).getexif()
        else:
            (exif := Image.Exif()).load_from_fp(file)
        gps = exif.get_ifd(_GPS_DIRECTORY)
        parts = {name: gps[tag] for tag, name in _GPS_TAGS.items() if tag in gps}
        return {
            name: " ".join(repr(float(v)) for v in (each if isinstance(each, tuple) else [each]))
            for name, each in parts.items()
        }
    return {}
