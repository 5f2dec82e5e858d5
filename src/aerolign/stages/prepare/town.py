"""A generated town's files."""

import datetime
import math
import warnings
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import Any

import laspy
import numpy as np
import pyproj
import rasterio
import shapely
from rasterio.control import GroundControlPoint
from rasterio.errors import NotGeoreferencedWarning
from rasterio.rpc import RPC

from aerolign.core.frame import Frame
from aerolign.core.grid import Box, even_places
from aerolign.io.atomic import StrPath, replacing, write_json, write_text
from aerolign.io.orientations.opk import write_opk
from aerolign.io.tables import write_csv
from aerolign.models.frame_camera import FrameCamera
from aerolign.settings.town import TownSettings
from aerolign.synthetic.cameras import Ortho, Photograph, Satellite
from aerolign.synthetic.fields import ORIGIN
from aerolign.synthetic.flight import FlightPlan, fly, shot_checks
from aerolign.synthetic.render import render
from aerolign.synthetic.scan import RETURN, scan
from aerolign.synthetic.town import Town

TILE_PX = 256


def generate_town(town: TownSettings, scene: Path) -> None:
    """Write the town in the folder of its scene.json."""
    write_town(town, scene.parent)


def write_town(settings: TownSettings, folder: StrPath) -> None:
    """Write lidar/*.laz, image.tif, checks.csv, buildings.geojson and scene.json.

    Raises InputError if the town cannot hold the buildings that the settings ask for.
    """
    town, folder = Town(settings), Path(folder)
    tiles = _tiles(town)
    for name, box_map in tiles.items():
        _write_cloud(folder / name, town.crs, scan(town, box_map))
    _write_image(folder / "image.tif", town, _georeferencing(town))
    _write_checks(folder / "checks.csv", town)
    _write_buildings(folder / "buildings.geojson", town)
    scene = {"lidar": list(tiles), "image": "image.tif", "metres_per_unit": 1}
    write_json(folder / "scene.json", scene)


def write_flight(plan: FlightPlan, folder: StrPath, **town_keys: Any) -> dict[str, FrameCamera]:
    """Write lidar/*.laz, images/*.tif, orientations.csv, true.csv, checks.csv and scene.json.

    The keys are those of TownSettings; by default the town is as large as the block, and the same
    on both dates. Returns the true cameras by stem, in metres from `ORIGIN`.
    """
    defaults = {"size_m": plan.town_size_m, "only_in_image": 0, "only_in_lidar": 0}
    town, folder = Town(TownSettings(**defaults | town_keys)), Path(folder)
    tiles, shots = _tiles(town), fly(town, plan)
    for name, box_map in tiles.items():
        _write_cloud(folder / name, town.crs, scan(town, box_map))
    for number, shot in enumerate(shots):
        _write_image(folder / f"images/{shot.stem}.tif", shot.town, {}, number)
    wkt, true = pyproj.CRS(town.crs).to_wkt(), {shot.stem: shot.true for shot in shots}
    frame = Frame(wkt, wkt, 1, 1, (ORIGIN[0], ORIGIN[1]))
    write_opk(folder / "orientations.csv", {shot.stem: shot.stated for shot in shots}, frame)
    write_opk(folder / "true.csv", true, frame)
    ground_m = town.streets.terrain.lift(even_places(town.streets.box, 8 + len(shots) // 4))
    roofs = [each.corners_map for each in town.buildings if each.in_lidar and each.in_image]
    xyz_map = np.vstack([*roofs, ground_m + ORIGIN]).round(3)
    rows = ([shot.stem, *row] for shot in shots for row in shot_checks(shot, xyz_map).round(4))
    write_csv(folder / "checks.csv", ["image", "x", "y", "z", "col", "row", "pixel_m"], rows)
    scene = {"lidar": list(tiles), "image": "images", "orientations": "orientations.csv"}
    write_json(folder / "scene.json", scene | {"metres_per_unit": 1})
    return true


def _tiles(town: Town) -> dict[str, Box]:
    side_m, box = town.settings.tile_m, town.box_map
    if side_m is None:
        return {"lidar/cloud.laz": box}
    cols, rows = (range(math.ceil(size_m / side_m)) for size_m in town.settings.size_m)
    return {
        f"lidar/tile_{row:03}_{col:03}.laz": Box.around(
            np.array([[col, row], [col + 1, row + 1]]) * side_m + box[:2]
        )
        for row, col in product(rows, cols)
    }


def _write_cloud(path: Path, crs: str, pieces: Iterable[np.ndarray]) -> None:
    header = laspy.LasHeader(version="1.4", point_format=6)
    header.scales, header.offsets = np.full(3, 0.001), ORIGIN
    header.creation_date = datetime.date(2020, 1, 1)  # the same settings give the same bytes
    header.add_crs(pyproj.CRS(crs))
    with (
        replacing(path) as scratch,
        laspy.open(scratch, "w", header=header, laz_backend=laspy.LazBackend.Lazrs) as writer,
    ):
        for returns in pieces:
            if len(returns):
                points = laspy.ScaleAwarePointRecord.zeros(len(returns), header=header)
                for name in RETURN.names or ():
                    points[name] = returns[name]
                writer.write_points(points)


def _georeferencing(town: Town) -> dict[str, Any]:
    camera = town.camera
    if isinstance(camera, Satellite):
        return {"rpcs": RPC(**camera.rpcs())}
    if isinstance(camera, Photograph):
        gcps = [
            GroundControlPoint(row, col, *xyz, id=str(number))
            for number, (xyz, (col, row)) in enumerate(zip(*camera.gcps(), strict=True), 1)
        ]
        return {"gcps": gcps, "crs": town.crs}
    assert isinstance(camera, Ortho)
    west_m, north_m, cell_m = camera.grid[:3]
    transform = rasterio.Affine(cell_m, 0, west_m + ORIGIN[0], 0, -cell_m, north_m + ORIGIN[1])
    return {"transform": transform, "crs": town.crs}


def _write_image(path: Path, town: Town, georeferencing: dict[str, Any], *shot: int) -> None:
    width, height = town.camera.size_px
    profile = {"count": 3, "dtype": "uint8", "photometric": "rgb", "bigtiff": "if_safer"}
    profile |= {"tiled": True, "blockxsize": TILE_PX, "blockysize": TILE_PX}
    profile |= {"compress": "deflate", "zlevel": 1, "predictor": 2} | georeferencing
    with (
        replacing(path) as scratch,
        warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
        rasterio.Env(GDAL_CACHEMAX=32 << 20),
        rasterio.open(scratch, "w", "GTiff", width, height, **profile) as target,
    ):
        for _, window in target.block_windows():
            rgb = render(town, *window.flatten(), *shot)
            target.write(np.moveaxis(rgb, -1, 0), window=window)


def _write_checks(path: Path, town: Town) -> None:
    lines = ["feature,kind,x,y,z,col,row"]
    for name, kind, xyz_map in town.check_features():
        rounded = xyz_map.round(3)
        for values in np.hstack([rounded, town.project(rounded)]):
            lines.append(",".join([name, kind, *(f"{value:.3f}" for value in values)]))
    write_text(path, "\n".join(lines) + "\n")


def _write_buildings(path: Path, town: Town) -> None:
    features = [
        {
            "type": "Feature",
            "properties": {
                "id": building.id,
                "roof": building.roof,
                "height_m": round(building.height_m, 2),
                "in_lidar": building.in_lidar,
                "in_image": building.in_image,
            },
            "geometry": shapely.orient_polygons(building.footprint_map).__geo_interface__,
        }
        for building in town.buildings
    ]
    crs = {"type": "name", "properties": {"name": town.crs}}
    write_json(path, {"type": "FeatureCollection", "crs": crs, "features": features})
