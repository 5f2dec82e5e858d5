"""What a raster says of its values, which every copy of them must say too."""

import re
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from aerolign.errors import InputError
from aerolign.io.images.vrt import add_metadata

_DOMAINS = ("", "IMAGERY")  # of GDAL's metadata; the others describe the file or its place
# These stop being true when the pixels move.
_STALE = re.compile(r"STATISTICS_|AREA_OR_POINT|NODATA_VALUES|NITF_IGEOLO|(mean|max)_misfit_m")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_MOST_VALUES = 8  # of a tag in which tiles differ

Tags = dict[tuple[str, str], str]  # by domain and key


class BandLabel(NamedTuple):
    description: str
    unit: str
    scale: float
    offset: float
    tags: Tags


class Labels(NamedTuple):
    """Those of a dataset, and of each of its bands."""

    tags: Tags
    bands: list[BandLabel]

    @classmethod
    def of(cls, file: Any) -> "Labels":
        """From one of rasterio's datasets."""
        columns = zip(file.descriptions, file.units, file.scales, file.offsets, strict=True)
        bands = [
            BandLabel(_clean(text), _clean(unit), scale, offset, _tags_of(file, number))
            for number, (text, unit, scale, offset) in enumerate(columns, 1)
        ]
        return cls(_tags_of(file, 0), bands)

    @classmethod
    def joined(cls, tiles: dict[str, "Labels"]) -> "Labels":
        """Of tiles by their paths. Raises InputError where their values mean different things."""
        (first_path, first), *_ = tiles.items()
        for path, labels in tiles.items():
            names = [[band.description.lower() for band in each.bands] for each in (labels, first)]
            is_reordered = names[0] != names[1] and sorted(names[0]) == sorted(names[1])
            pairs = list(zip(labels.bands, first.bands, strict=True))
            if is_reordered or not all(_is_alike(*pair) for pair in pairs):
                raise InputError(
                    f"{path}: the order, scale, offset or unit of its bands differ from those of "
                    f"{first_path}. Bring them to one with gdal_translate, or name the tiles of "
                    "one image in image.files."
                )
        bands = [
            own[0]._replace(
                description=next(filter(None, (band.description for band in own)), ""),
                unit=next(filter(None, (band.unit for band in own)), ""),
                tags=_merged([band.tags for band in own]),
            )
            for own in zip(*(labels.bands for labels in tiles.values()), strict=True)
        ]
        return cls(_merged([labels.tags for labels in tiles.values()]), bands)

    def write_into(self, root: Element) -> None:
        """A VRT's XML, which has its bands."""
        _add_tags(root, self.tags)
        for element, band in zip(root.findall("VRTRasterBand"), self.bands, strict=True):
            texts = {"Description": band.description, "UnitType": band.unit}
            if (band.scale, band.offset) != (1, 0):
                texts |= {"Scale": repr(band.scale), "Offset": repr(band.offset)}
            for name, text in texts.items():
                if text:
                    SubElement(element, name).text = text
            _add_tags(element, band.tags)


def _is_alike(band: BandLabel, other: BandLabel) -> bool:
    units = {each.unit.lower() for each in (band, other) if each.unit}
    ours, theirs = (band.scale, band.offset), (other.scale, other.offset)
    return len(units) < 2 and np.allclose(ours, theirs, rtol=1e-6, atol=0, equal_nan=True)


def _tags_of(file: Any, band: int) -> Tags:
    return {
        (domain, _clean(key)): _clean(value)
        for domain in _DOMAINS
        for key, value in file.tags(band, ns=domain or None).items()
        if not _STALE.match(key)
    }


def _merged(tiles: list[Tags]) -> Tags:
    """A tag in which tiles differ lists its few values, unless TIFF prescribes its form."""
    values: dict[tuple[str, str], dict[str, None]] = {}
    for tags in tiles:
        for key, value in tags.items():
            values.setdefault(key, {})[value] = None
    is_fixed = re.compile("TIFFTAG_(DATETIME|.RESOLUTION|RESOLUTIONUNIT|M..SAMPLEVALUE)").match
    return {
        key: "; ".join(found)
        for key, found in values.items()
        if len(found) <= (1 if is_fixed(key[1]) else _MOST_VALUES)
    }


def _add_tags(parent: Element, tags: Tags) -> None:
    for domain in _DOMAINS:
        if items := {key: value for (own, key), value in tags.items() if own == domain}:
            add_metadata(parent, items, domain)


def _clean(text: str | None) -> str:
    return _NOT_XML.sub("", text or "").strip()
