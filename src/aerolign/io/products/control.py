"""The products that resample nothing: ties, corrected.vrt and refined RPCs."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.rpc import RPC

from aerolign.geometry.frame import reproject
from aerolign.geometry.grid import Box
from aerolign.io.atomic import write_json, write_text
from aerolign.io.products import vrt
from aerolign.io.products.scene import Scene
from aerolign.io.rasters import open_raster
from aerolign.products import control

_RPC_HEIGHTS_M = (0, 10, 25)  # above the ground
_RPC_SUFFIXES = ("off", "scale", "coeff")


def ground_samples(scene: Scene, count: int = 40) -> tuple[np.ndarray, np.ndarray]:
    """Up to count² evenly spread (n, 3) ground points on the image, and their (n, 2) pixels."""
    image, layout = Box(0, 0, *scene.size), scene.layout
    reach = np.insert(layout.box.corners, 2, scene.level_m, axis=1)
    common = Box.around(scene.solution.project(reach)).clipped(image)
    box = Box.around(scene.solution.to_ground(common.corners, scene.level_m)).clipped(layout.box)
    xyz_m = scene.on_ground(control.even_places(box, count))
    pixels = scene.solution.project(xyz_m)
    on_tile = [Box(*tile).holds(*xyz_m[:, :2].T) for tile in layout.tiles]
    shown = image.holds(*pixels.T) & np.any(on_tile, 0)
    return xyz_m[shown], pixels[shown]


def gcp_vrt(scene: Scene, xyz_m: np.ndarray, pixels: np.ndarray) -> str:
    frame, root = scene.solution.frame, vrt.without_georeferencing(scene.image.vrt)
    xyz_map = np.column_stack([frame.to_map(xyz_m[:, :2]), xyz_m[:, 2] / frame.map_unit_m])
    vrt.add_gcps(root, frame.map_crs, xyz_map, pixels)
    return vrt.text_of(root)


def write_corrected_vrt(scene: Scene, geoid_height_m: float, path: Path) -> None:
    """The input's pixels with a new transform, RPCs or control points, as befits its kind."""
    image, frame = scene.image, scene.solution.frame
    if image.kind == "rpc":
        return write_text(path, _rpc_vrt(scene, *_refined(scene, geoid_height_m)))
    if not image.crs:
        return write_text(path, gcp_vrt(scene, *ground_samples(scene, 20)))
    xyz_m, pixels = ground_samples(scene)
    xy = reproject(frame.to_map(xyz_m[:, :2]), frame.map_crs, image.crs)
    transform = control.fit_affine(pixels, xy)
    misses_px = np.linalg.solve(transform[:, :2], (xy - transform[:, 2]).T).T - pixels
    root = vrt.without_georeferencing(image.vrt)
    vrt.add_transform(root, image.crs, transform)
    vrt.add_metadata(root, _misfit(misses_px, image.pixel_m))
    return write_text(path, vrt.text_of(root))


def write_refined_rpc(scene: Scene, geoid_height_m: float, folder: Path, summary: Path) -> None:
    """Only the summary is written for an image that was not registered through RPCs."""
    if scene.image.kind != "rpc":
        return write_json(summary, {"written": False})
    rpc, misfit = _refined(scene, geoid_height_m)
    write_text(folder / "image.vrt", _rpc_vrt(scene, rpc, misfit))
    name = f"{Path(scene.image.files[0]).stem}_RPC.TXT"
    write_text(folder / name, "".join(_rpc_lines(rpc)))
    return write_json(summary, {"written": True, "geoid_height_m": geoid_height_m} | misfit)


def _refined(scene: Scene, geoid_height_m: float) -> tuple[dict[str, Any], dict[str, float]]:
    ground_m, frame = ground_samples(scene)[0], scene.solution.frame
    xyz_m = np.vstack([np.add(ground_m, (0, 0, height_m)) for height_m in _RPC_HEIGHTS_M])
    lon_lat = reproject(frame.to_map(xyz_m[:, :2]), frame.map_crs, "EPSG:4326")
    places = np.column_stack([lon_lat, xyz_m[:, 2] + geoid_height_m])
    pixels = scene.solution.project(xyz_m)
    with open_raster(scene.image.files[0]) as source:
        given = {k: v for k, v in source.rpcs.to_dict().items() if k.endswith(_RPC_SUFFIXES)}
    rpc = control.refine_rpc(given, places, pixels)
    return rpc, _misfit(control.rpc_pixels(rpc, places) - pixels, scene.image.pixel_m)


def _misfit(misses_px: np.ndarray, pixel_m: float) -> dict[str, float]:
    """How far a simpler model lies from the registration."""
    misses_m = np.hypot(*misses_px.T) * pixel_m
    return {"mean_misfit_m": round(misses_m.mean(), 3), "max_misfit_m": round(misses_m.max(), 3)}


def _rpc_vrt(scene: Scene, rpc: dict[str, Any], misfit: dict[str, float]) -> str:
    root = vrt.without_georeferencing(scene.image.vrt)
    vrt.add_metadata(root, RPC(**rpc).to_gdal(), "RPC")
    vrt.add_metadata(root, misfit)
    return vrt.text_of(root)


def _rpc_lines(rpc: dict[str, Any]) -> Iterable[str]:
    for key, value in rpc.items():
        if isinstance(value, list):
            yield from (f"{key.upper()}_{n}: {term!r}\n" for n, term in enumerate(value, 1))
        else:
            yield f"{key.upper()}: {value!r}\n"
