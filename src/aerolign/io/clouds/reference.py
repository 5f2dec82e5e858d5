"""The one CRS and unit of heights of all of a cloud's files."""

import math

from pyproj import CRS

from aerolign.core.frame import UNIT_M
from aerolign.errors import InputError
from aerolign.io import crs as crs_io
from aerolign.io.clouds.files import OpenedFile
from aerolign.settings.inputs import LidarSettings


def common_reference(
    tiles: list[OpenedFile], lidar: LidarSettings, notes: list[str]
) -> tuple[CRS, float, CRS | None]:
    """The CRS, the unit of heights, and the vertical CRS of lidar.crs. Settings come first."""
    given = crs_io.parse_setting(lidar.crs, "lidar.crs") if lidar.crs else crs_io.Reference()
    crs = given.crs or _stated_crs(tiles, lidar.swap_xy, notes)
    at_odds = [tile for tile in tiles if tile.stated.conflict]
    if at_odds and not (given.crs and (given.z_unit_m or lidar.z_unit)):
        more = f" and {len(at_odds) - 1} more" if len(at_odds) > 1 else ""
        notes.append(
            f"In {at_odds[0].name}{more}, {at_odds[0].stated.conflict}. The first counts, unless "
            "lidar.crs or lidar.z_unit says otherwise."
        )
    if lidar.xy_unit:
        if crs.is_geographic:
            raise InputError(
                f"{tiles[0].path}: {crs.name} is in degrees. Unset lidar.xy_unit or set lidar.crs."
            )
        crs = crs_io.with_unit(crs, lidar.xy_unit)
    if z_unit_m := UNIT_M[lidar.z_unit] if lidar.z_unit else given.z_unit_m:
        return crs, z_unit_m, given.vertical

    usual_m = crs_io.usual_z_unit_m(crs)
    units_m = [tile.stated.reference.z_unit_m or usual_m for tile in tiles]
    for tile, unit_m in zip(tiles, units_m, strict=True):
        if not math.isclose(unit_m, units_m[0], rel_tol=1e-5):
            raise InputError(
                f"{tile.path}: its heights are in {crs_io.unit_name(unit_m)}, those of "
                f"{tiles[0].path} in {crs_io.unit_name(units_m[0])}. Convert one, or set "
                "lidar.z_unit if only the label is wrong."
            )
    if not any(tile.stated.reference.z_unit_m for tile in tiles):
        name = crs_io.unit_name(usual_m)
        notes.append(f"The unit of heights is not stated and is taken as {name} (lidar.z_unit).")
    return crs, units_m[0], given.vertical


def _stated_crs(tiles: list[OpenedFile], swap_xy: bool, notes: list[str]) -> CRS:
    stated = [tile.stated.reference.crs for tile in tiles]
    stated = stated if any(stated) else [tile.stated.reference.site for tile in tiles]
    stating = {id(crs): (crs, tile) for crs, tile in zip(stated, tiles, strict=True) if crs}
    if not stating:
        raise InputError(
            f"{tiles[0].path}: states no usable CRS. Set lidar.crs, such as lidar.crs=EPSG:2154, "
            "or lidar.crs=local for a site grid."
        )
    (crs, first), *others = stating.values()
    for other, tile in others:
        if not crs_io.same_coordinates(other, crs, tile.sample.middle(swap_xy)):
            raise InputError(
                f"{tile.path}: is in {crs_io.describe(other)}, but {first.path} is in "
                f"{crs_io.describe(crs)}. Reproject one, or set lidar.crs if only a label is wrong."
            )
    if silent := [tile.name for tile, own in zip(tiles, stated, strict=True) if own is None]:
        notes.append(
            f"{len(silent)} of the tiles ({silent[0]} first) state no CRS and are taken to share "
            "that of the others (lidar.crs)."
        )
    return crs
