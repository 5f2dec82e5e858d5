"""What a set of cloud files holds, from headers that may be wrong and samples that check them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import shapely
from pyproj import CRS

from aerolign.core.cloud import MAX_SIDE_M, CloudFile, CloudMetadata, IntensityRasters
from aerolign.core.frame import Frame
from aerolign.core.grid import Box
from aerolign.core.points import GROUND
from aerolign.errors import InputError
from aerolign.io import crs as crs_io
from aerolign.io.atomic import StrPath
from aerolign.io.clouds.files import OpenedFile, open_cloud_file
from aerolign.io.clouds.footprint import footprint_of
from aerolign.io.clouds.intensity import read_intensity_metadata
from aerolign.io.clouds.reference import common_reference
from aerolign.io.clouds.returns import Returns
from aerolign.io.clouds.surface_models import check_surface
from aerolign.io.clouds.twins import without_twins
from aerolign.io.sources import CLOUD_SUFFIXES, INTENSITY_SUFFIXES, find_intensity, unpacked
from aerolign.settings.inputs import LidarSettings, TableSettings

MAX_POINTS = 20_000_000_000  # more is taken for a damaged header or a wrong folder
SAMPLE_POINTS = 120_000  # over all files
SCAN_POINTS = 3_000_000  # of a file whose header is not believed
_NEAR_M = 200.0  # no point this close to the rest is a stray
_ROUNDING_M = 0.05  # by which two copies of a point may differ
_TALL_M = 300.0  # how far the header's heights may pass the sample's


def read_cloud_metadata(
    paths: Sequence[StrPath],
    lidar: LidarSettings,
    tables: TableSettings,
    *,
    boxes_only: bool = False,
) -> CloudMetadata:
    """Find a cloud's CRS, units, extent and contents from its files' headers and small samples.

    What had to be assumed is listed in the result. With `boxes_only`, the footprint is the files'
    boxes, which is quicker. Raises InputError for files that are unreadable, empty or beyond the
    limits, state no CRS, or do not belong together.
    """
    if not paths:
        raise InputError("No cloud is given. Set lidar.files.")
    paths = unpacked(paths, CLOUD_SUFFIXES)
    budget = min(max(SAMPLE_POINTS // len(paths), 1000), SCAN_POINTS // len(paths))
    opened = [open_cloud_file(Path(path).absolute(), budget, lidar, tables) for path in paths]
    tiles = [tile for tile in opened if tile]
    notes = [
        f"{Path(path).name} has no points and is left out."
        for path, tile in zip(paths, opened, strict=True)
        if not tile
    ]
    if not tiles:
        raise InputError(f"{paths[0]}: holds no points. Check lidar.files.")
    if (count := sum(tile.count for tile in tiles)) > MAX_POINTS:
        raise InputError(
            f"{tiles[0].path}: the cloud has {count:,} points; the limit is {MAX_POINTS:,}. "
            "Name fewer tiles in lidar.files."
        )
    notes += _text_notes(tiles, lidar)
    crs, z_unit_m, vertical = common_reference(tiles, lidar, notes)
    tiles = without_twins(tiles, _ROUNDING_M / crs_io.unit_m(crs), notes)
    count = sum(tile.count for tile in tiles)
    sample = Returns.joined(tile.sample for tile in tiles)
    sample = sample.taken(sample.usable(lidar.drop_classes))
    if not len(sample.xyz):
        raise InputError(
            f"{tiles[0].path}: every point seen is withheld or of a dropped class. "
            "Check lidar.drop_classes."
        )

    intensity = _accept_surface(tiles, lidar, crs, z_unit_m, notes)
    extents = _extents(tiles, _NEAR_M / crs_io.unit_m(crs), notes)
    frame = _frame(tiles[0].path, crs, z_unit_m, extents, lidar.swap_xy, notes)
    files = [
        CloudFile(
            tile.path,
            tile.count,
            _local_box(frame, extent),
            tile.text,
            tile.surface.layout if tile.surface else None,
            tile.brightest,
        )
        for tile, extent in zip(tiles, extents, strict=True)
    ]
    box = Box.around(np.vstack([file.box.corners for file in files]))
    if not box.size.max() <= MAX_SIDE_M:
        middle = np.median([tile.sample.xyz[0, :2] for tile in opened if tile], 0)
        farthest = max(tiles, key=lambda tile: np.abs(tile.sample.xyz[0, :2] - middle).max())
        raise InputError(
            f"{farthest.path}: the cloud spans {box.size.max() / 1000:,.0f} km; the limit is "
            f"{MAX_SIDE_M / 1000:.0f} km. Check lidar.crs, or name fewer tiles in lidar.files."
        )
    in_box = box.grown(_NEAR_M).holds(*frame.to_local(sample.xyz)[:, :2].T)
    heights_m = sample.xyz[in_box if in_box.any() else slice(None), 2] * z_unit_m
    footprint = footprint_of(tiles, [file.box for file in files], frame, boxes_only)
    outline = footprint.simplify(footprint.length / 20_000)  # every job reads it
    return CloudMetadata(
        frame=frame,
        files=files,
        point_count=count,
        box=box,
        density_per_m2=count / max(_area_m2(tiles, crs) or footprint.area, 1.0),
        z_range_m=_z_range_m(tiles, heights_m, z_unit_m),
        has_intensity=bool(intensity or sample.intensity.max() > sample.intensity.min()),
        has_ground_class=bool(np.mean(sample.label == GROUND) > 0.005),
        has_returns=bool(sample.early.any()),
        crs_name=crs_io.describe(crs),
        assumptions=notes,
        dropped_classes=list(lidar.drop_classes),
        text_intensity_range=_text_intensity_range(tiles),
        intensity=intensity,
        spacing_m=_spacing_m(tiles, crs),
        vertical_crs=vertical.to_wkt() if vertical else None,
        footprint=shapely.to_wkt(outline, 2),
    )


def _text_notes(tiles: list[OpenedFile], lidar: LidarSettings) -> list[str]:
    texts, notes = [tile.text for tile in tiles if tile.text], []
    if texts and not lidar.columns:
        roles = ", ".join(f"{name} {index + 1}" for name, index in texts[0].columns.items())
        notes.append(f"The columns of the text are read as {roles} (lidar.columns).")
    if left_out := list(dict.fromkeys(name for text in texts for name in text.left_out)):
        notes.append(
            "Columns without a name or without numbers are left out of the coloured cloud: "
            f"{', '.join(left_out[:12])} (lidar.columns)."
        )
    return notes


def _area_m2(tiles: list[OpenedFile], crs: CRS) -> float:
    """Of a surface model's cells, which a rotated grid's box overstates."""
    if crs.is_geographic:
        return 0.0
    cells = sum(tile.count * tile.surface.cell_area for tile in tiles if tile.surface)
    return cells * crs_io.unit_m(crs) ** 2


def _accept_surface(
    tiles: list[OpenedFile], lidar: LidarSettings, crs: CRS, z_unit_m: float, notes: list[str]
) -> IntensityRasters | None:
    """Refuse rasters that are not the tiles of one surface model, and find their intensity."""
    surfaces = {tile.path: tile.surface for tile in tiles if tile.surface}
    if cloud := next((tile.path for tile in tiles if not tile.surface), None):
        if other := next(iter([*surfaces, *lidar.intensity]), None):
            raise InputError(
                f"{other}: a raster cannot be joined with the points of {cloud}. Name one kind in "
                "lidar.files; lidar.intensity goes with a surface model only."
            )
        return None
    seen: dict[bytes, str] = {}
    for path, surface in surfaces.items():
        place = np.rint(surface.extent * crs_io.unit_m(crs)).tobytes()
        if (other := seen.setdefault(place, path)) != path:
            raise InputError(
                f"{path}: covers the same ground as {other}, so they are not tiles of one surface "
                "model. Name one of them in lidar.files, and any intensity in lidar.intensity."
            )
    samples = list(surfaces.values())
    check_surface(tiles[0].path, samples, z_unit_m)
    if voids := sorted({void for each in samples for void in each.unstated_voids}):
        values = ", ".join(f"{void:g}" for void in voids[:4])
        notes.append(f"Cells of {values} are taken as voids, though not declared (lidar.nodata).")
    if (step := max(each.layout.step for each in samples)) > 1:
        notes.append(
            f"The surface model is finer than needed: one cell in {step} x {step} is read."
        )
    if not lidar.intensity:
        return None
    extent = Box.around(np.vstack([each.extent for each in samples]))
    paths = unpacked(find_intensity(lidar.intensity), INTENSITY_SUFFIXES)
    stated = tiles[0].stated.reference.crs
    return read_intensity_metadata(paths, crs, stated, extent, notes)


def _spacing_m(tiles: list[OpenedFile], crs: CRS) -> float | None:
    spacings = [tile.surface.spacing for tile in tiles if tile.surface]
    return round(max(spacings) * crs_io.unit_m(crs), 6) if spacings else None


def _extents(tiles: list[OpenedFile], near: float, notes: list[str]) -> list[np.ndarray]:
    """For each tile, (2, 2) least and greatest x and y without strays, in the cloud's units."""
    sizes = [np.ptp(tile.claimed[:, :2], axis=0) for tile in tiles if tile.claimed is not None]
    usual_size = np.median(sizes, 0) if len(sizes) > 2 else np.zeros(2)
    extents = []
    for tile in tiles:
        extent = tile.surface.extent if tile.surface else _bulk(tile.sample.xyz[:, :2], near)
        if tile.claimed is not None:
            claimed, slack = tile.claimed[:, :2], near / 100
            holds = ((claimed[0] - slack <= extent) & (extent <= claimed[1] + slack)).all()
            is_tiled = np.ptp(claimed, axis=0).max() < 15 * near  # a delivery's tile: under 3 km
            size = np.maximum(np.ptp(extent, axis=0), usual_size if is_tiled else 0)
            if holds and (np.ptp(claimed, axis=0) <= 1.5 * size + near / 4).all():
                extent = claimed
            else:
                extent = _bulk(np.vstack(tile.runs(SCAN_POINTS, 2000)), near)
                if np.abs(extent - claimed).max() > near / 4:
                    tile.claimed = None  # nor are its heights believed
                    notes.append(
                        f"The bounds in the header of {tile.name} are wrong or include "
                        "stray points; those of the bulk of its points are used."
                    )
        extents.append(extent)
    return extents


def _bulk(values: np.ndarray, near: float) -> np.ndarray:
    """(2, k) bounds of (n, k) values, less the outer few that lie beyond a wide gap."""
    bounds = []
    for column in np.sort(values.T):
        outer = max(len(column) // 200, 1) if len(column) >= 10 else 0
        wide = max(near, (column[-1 - outer] - column[outer]) / 2)
        gaps = np.flatnonzero(np.diff(column) > wide)
        first = gaps[gaps < outer].max(initial=-1) + 1
        last = gaps[gaps >= len(column) - 1 - outer].min(initial=len(column) - 1)
        bounds.append(column[[first, last]])
    return np.transpose(bounds)


def _frame(
    path: str, crs: CRS, z_unit_m: float, extents: list[np.ndarray], swap_xy: bool, notes: list[str]
) -> Frame:
    centre = Box.around(np.vstack(extents)).centre[:: -1 if swap_xy else 1]
    if crs.is_engineering:
        return crs_io.local_frame(crs, centre, z_unit_m, swap_xy)
    lon, lat = crs_io.lon_lat(centre[None], crs)[0]
    if not (abs(lat) <= 90 and abs(lon) <= 360):
        raise InputError(
            f"{path}: ({centre[0]:.8g}, {centre[1]:.8g}) is no place on Earth in "
            f"{crs_io.describe(crs)}. Set lidar.crs, or lidar.swap_xy if x holds the latitude."
        )
    if crs_io.is_outside_area(crs, lon, lat):
        notes.append(
            f"The cloud lies at {crs_io.place_name(centre, crs)}, outside the area for which "
            f"{crs.name} is meant (lidar.crs, lidar.xy_unit)."
        )
    frame = crs_io.local_frame(crs, centre, z_unit_m, swap_xy)
    if not np.isfinite(frame.origin).all():
        raise InputError(f"{path}: its CRS, {crs.name}, describes no Earth. Set lidar.crs.")
    if frame.map_crs != frame.cloud_crs:
        notes.append(
            f"{crs.name} does not give ground lengths here; stage files use a local transverse "
            "Mercator projection."
        )
    return frame


def _local_box(frame: Frame, extent: np.ndarray) -> Box:
    x, y = np.meshgrid(*np.linspace(extent[0], extent[1], 3).T)
    return Box.around(frame.to_local(np.column_stack([x.ravel(), y.ravel(), np.zeros(9)])))


def _z_range_m(tiles: list[OpenedFile], seen_m: np.ndarray, z_unit_m: float) -> tuple[float, float]:
    """The sample's range without spikes, widened to a header's where the sample missed a tower."""
    low, high = _bulk(seen_m[:, None], _NEAR_M / 2)[:, 0]
    partly_seen = [tile for tile in tiles if len(tile.sample.xyz) < tile.count]
    claims = [tile.claimed[:, 2] * z_unit_m for tile in partly_seen if tile.claimed is not None]
    heights = np.ravel([(low, high), *claims])
    heights = heights[(heights >= low - _TALL_M / 10) & (heights <= high + _TALL_M)]
    return float(heights.min()), float(heights.max())


def _text_intensity_range(tiles: list[OpenedFile]) -> tuple[float, float]:
    """Whole numbers that fit 16 bits stay; fractions and decibels are spread over them."""
    values = np.concatenate([[0.0], *(tile.sample.intensity for tile in tiles if tile.text)])
    if (values == np.rint(values).clip(0, 65535)).all():
        return 0, 65535
    return float(values.min()), float(values.max())
