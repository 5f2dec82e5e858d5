"""One VRT over an image's tiles."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import shapely
from rasterio.dtypes import dtype_rev, typename_fwd
from rasterio.enums import ColorInterp, MaskFlags

from aerolign.errors import InputError
from aerolign.io.archives import gdal_name, is_packed, size_of
from aerolign.io.crs import from_side_file
from aerolign.io.images.labels import Labels
from aerolign.io.images.vrt import add_source
from aerolign.io.rasters import corners_of, is_usable, named_failures, open_raster, transform_of

_COARSER = 1.05  # pixels that differ by less are of one size


@dataclass(frozen=True)
class ImageTile:
    """The size, bands and georeferencing that one file of an image states."""

    path: str
    width: int
    height: int
    dtype: str
    tags: list[str]  # colour interpretation of each band
    descriptions: list[str]
    palette: dict[int, tuple[int, ...]] | None
    nodata: float | None
    masked: bool  # by a mask band, not by alpha
    crs: str | None
    transform: np.ndarray | None  # (3, 3), from (col, row, 1)
    rpcs: Any
    gcps: list[Any]
    gcp_crs: str | None
    labels: Labels

    @classmethod
    def read(cls, path: str) -> "ImageTile":
        """Read a file's header and side files. Raises InputError if it is no usable picture."""
        if is_packed(path):
            size_of(path)
        with open_raster(path) as file, named_failures(path):
            if not file.count or "complex" in file.dtypes[0] or len(set(file.dtypes)) > 1:
                raise InputError(
                    f"{path}: does not hold bands of one real data type. "
                    "Extract the picture with gdal_translate."
                )
            flags, (gcps, gcp_crs) = file.mask_flag_enums[0], file.gcps
            try:
                rpcs = file.rpcs
            except (KeyError, ValueError, IndexError):
                raise InputError(f"{path}: its RPCs are incomplete. Copy them again.") from None
            beside = None if file.crs else from_side_file(Path(path))  # GDAL passes over a .prj
            crs = (beside.crs or beside.site) if beside else file.crs
            return cls(
                path=path,
                width=file.width,
                height=file.height,
                dtype=file.dtypes[0],
                tags=[tag.name for tag in file.colorinterp],
                descriptions=[(text or "").strip().lower() for text in file.descriptions],
                palette=file.colormap(1) if file.colorinterp[0] == ColorInterp.palette else None,
                nodata=file.nodata,
                masked=MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags,
                crs=crs.to_wkt(version="WKT2_2019") if crs else None,
                transform=transform_of(file),
                rpcs=rpcs,
                gcps=gcps,
                gcp_crs=gcp_crs.to_wkt(version="WKT2_2019") if gcp_crs else None,
                labels=Labels.of(file),
            )


@dataclass(frozen=True)
class Mosaic:
    """An image's tiles, placed on the pixel grid of the finest of them."""

    tiles: list[ImageTile]
    places: np.ndarray  # (tiles, 4): col, row, width, height
    width: int
    height: int
    transform: np.ndarray | None
    nodata: float | None
    notes: list[str]  # on how overlaps are settled

    @classmethod
    def of(cls, tiles: list[ImageTile], nodata: float | None) -> "Mosaic":
        """Place the tiles, and pass over coarser previews of them.

        `nodata` replaces the tiles' own value. Raises InputError for tiles that lack a place,
        repeat each other, or differ in bands or rotation.
        """
        for tile in tiles:
            _check_place(tile, len(tiles) > 1)
        tiles, notes = _without_previews(tiles) if len(tiles) > 1 else (tiles, [])
        first = tiles[0]
        for tile in tiles:
            _check_alike(tile, first, nodata is None)
        nodata = first.nodata if nodata is None else nodata
        if len(tiles) == 1:
            place = np.array([[0, 0, first.width, first.height]], float)
            return cls(tiles, place, first.width, first.height, first.transform, nodata, notes)

        transforms = np.array([tile.transform for tile in tiles])
        areas = np.abs(np.linalg.det(transforms))
        grid = transforms[np.argmax(areas <= areas.min() * (1 + 1e-6))]
        places = np.empty((len(tiles), 4))
        on_grid = np.linalg.inv(grid) @ transforms
        for index, (tile, inner) in enumerate(zip(tiles, on_grid, strict=True)):
            size = np.diag(inner)[:2] * [tile.width, tile.height]
            skew = abs(inner[0, 1]) * tile.height + abs(inner[1, 0]) * tile.width
            if skew > 0.05 or size.min() <= 0:
                raise InputError(
                    f"{tile.path}: is turned or flipped against the other tiles. "
                    "Join them with gdalwarp, and name the result in image.files."
                )
            places[index] = [*inner[:2, 2], *size]
        corner = places[:, :2].min(0)
        places[:, :2] -= corner
        places = np.where(np.abs(places - np.rint(places)) < 0.01, np.rint(places), places)
        _check_distinct(tiles, places)
        width, height = np.ceil((places[:, :2] + places[:, 2:]).max(0) - 0.01)
        transform = grid @ [[1, 0, corner[0]], [0, 1, corner[1]], [0, 0, 1]]
        notes += _overlap_note(tiles, places)
        return cls(tiles, places, int(width), int(height), transform, nodata, notes)

    @property
    def masked(self) -> bool:
        """Whether a mask band hides pixels, or the gaps between tiles."""
        return len(self.tiles) > 1 or self.tiles[0].masked

    def vrt(self, crs: str | None, alpha: int | None) -> str:
        """The XML of a VRT over the tiles, which is georeferenced if `crs` is given.

        Only band `alpha` stays tagged as alpha. Raises InputError if the tiles' bands differ in
        order, scale, offset or unit.
        """
        first = self.tiles[0]
        root = Element("VRTDataset", rasterXSize=str(self.width), rasterYSize=str(self.height))
        if crs and self.transform is not None:
            SubElement(root, "SRS").text = crs
            numbers = self.transform[:2, [2, 0, 1]].ravel().tolist()
            SubElement(root, "GeoTransform").text = ", ".join(map(repr, numbers))
        # GDAL lays each source over those before it.
        finest_last = sorted(
            zip(self.tiles, self.places, strict=True), key=_coarseness, reverse=True
        )
        for number, tag in enumerate(first.tags, 1):
            data_type = typename_fwd[dtype_rev[first.dtype]]
            band = SubElement(root, "VRTRasterBand", dataType=data_type, band=str(number))
            is_mistagged = tag == "alpha" and number != alpha
            SubElement(band, "ColorInterp").text = "Undefined" if is_mistagged else tag.title()
            if self.nodata is not None:
                SubElement(band, "NoDataValue").text = repr(self.nodata)
            if first.palette and number == 1:
                table = SubElement(band, "ColorTable")
                for _, colour in sorted(first.palette.items()):
                    SubElement(table, "Entry", {f"c{i}": str(c) for i, c in enumerate(colour, 1)})
            for tile, place in finest_last:
                source = _source(band, tile, place, str(number), smooth=not first.palette)
                if len(self.tiles) == 1:
                    source.tag = "SimpleSource"
                elif tile.masked or alpha:  # a tile's collar must not cover its neighbour
                    SubElement(source, "UseMaskBand").text = "true"
                else:
                    SubElement(source, "NODATA").text = repr(self.nodata or 0)
        if self.masked and not alpha:
            band = SubElement(SubElement(root, "MaskBand"), "VRTRasterBand", dataType="Byte")
            for tile, place in finest_last:
                source = _source(band, tile, place, "mask,1" if tile.masked else "1", smooth=False)
                constant = {"ScaleOffset": "255", "ScaleRatio": "0"}
                for name, text in ({"NODATA": "0"} if tile.masked else constant).items():
                    SubElement(source, name).text = text
        Labels.joined({tile.path: tile.labels for tile in self.tiles}).write_into(root)
        return tostring(root, encoding="unicode")


def _source(
    band: Element, tile: ImageTile, place: np.ndarray, number: str, *, smooth: bool
) -> Element:
    size = [tile.width, tile.height]
    source = add_source(band, gdal_name(tile.path), number, size, place.tolist())
    source.tag = "ComplexSource"
    if smooth and ((place % 1).any() or place[2:].tolist() != size):
        source.set("resampling", "bilinear")  # the nearest pixel is up to half a pixel off
    return source


def _coarseness(placed: tuple[ImageTile, np.ndarray]) -> float:
    tile, place = placed
    return round(float(place[2:].prod()) / (tile.width * tile.height), 3)


def _without_previews(tiles: list[ImageTile]) -> tuple[list[ImageTile], list[str]]:
    """Less the pictures whose whole ground finer ones show, with a note on them."""
    transforms = np.array([tile.transform for tile in tiles])
    sizes = np.sqrt(np.abs(np.linalg.det(transforms)))
    coarser = np.flatnonzero(sizes > _COARSER * sizes.min())
    if not len(coarser):
        return tiles, []
    placed = zip(transforms, tiles, strict=True)
    outlines = shapely.polygons([corners_of(own, tile.width, tile.height) for own, tile in placed])
    tree, previews = shapely.STRtree(outlines), {}
    for index in coarser.tolist():
        inner = outlines[index].buffer(-1.5 * sizes[index])  # its size was rounded to its pixels
        finer = [n for n in sorted(tree.query(inner)) if sizes[index] > _COARSER * sizes[n]]
        if finer and shapely.union_all(shapely.buffer(outlines[finer], sizes.min())).covers(inner):
            previews[index] = min(finer, key=lambda n: sizes[n])
    if not previews:
        return tiles, []
    first, finer_name = next((tiles[n], Path(tiles[m].path).name) for n, m in previews.items())
    more = f", like {len(previews) - 1} more such files" if len(previews) > 1 else ""
    note = (
        f"{Path(first.path).name} shows the ground of {finer_name} in coarser pixels, and is "
        f"passed over{more} (image.files)."
    )
    return [tile for index, tile in enumerate(tiles) if index not in previews], [note]


def _overlap_note(tiles: list[ImageTile], places: np.ndarray) -> list[str]:
    boxes = shapely.box(*(places[:, :2] + 0.6).T, *(places[:, :2] + places[:, 2:] - 0.6).T)
    tree = shapely.STRtree(boxes)
    for index, box in enumerate(boxes):
        if others := [other for other in sorted(tree.query(box)) if other != index]:
            first, second = (Path(tiles[number].path).name for number in (index, others[0]))
            return [
                f"Where tiles overlap, as {first} and {second} do, a pixel comes from the finest, "
                "and among equals from the one that is farthest inside its data (image.files)."
            ]
    return []


def _check_place(tile: ImageTile, is_one_of_many: bool) -> None:
    if tile.transform is not None and not is_usable(tile.transform):
        raise InputError(
            f"{tile.path}: its pixels have no usable size or place. Mend its georeferencing."
        )
    if tile.transform is None and is_one_of_many:
        raise InputError(
            f"{tile.path}: has no map position, so it cannot be one of several tiles. "
            "Name one raw image a dataset in image.files."
        )


def _check_alike(tile: ImageTile, first: ImageTile, own_nodata: bool) -> None:
    orders = {tuple(each.tags[:3]) for each in (tile, first) if "red" in each.tags}
    same_bands = (len(tile.tags), tile.dtype) == (len(first.tags), first.dtype)
    if not same_bands or len(orders) > 1 or tile.palette != first.palette:
        raise InputError(
            f"{tile.path}: its bands, data type or palette differ from those of {first.path}. "
            "Name the tiles of one image in image.files."
        )
    if own_nodata and repr(tile.nodata) != repr(first.nodata):
        raise InputError(
            f"{tile.path}: its nodata value is {tile.nodata}, that of {first.path} is "
            f"{first.nodata}. Set image.nodata."
        )


def _check_distinct(tiles: list[ImageTile], places: np.ndarray) -> None:
    seen: dict[tuple[float, ...], ImageTile] = {}
    for tile, place in zip(tiles, np.rint(places), strict=True):
        if (other := seen.setdefault(tuple(place), tile)) is not tile:
            raise InputError(
                f"{tile.path}: covers the same ground as {other.path}, so they are not tiles of "
                "one image. Name one of them in image.files."
            )
