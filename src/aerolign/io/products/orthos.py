"""corrected.tif and true_ortho.tif."""

from collections.abc import Iterable
from pathlib import Path
from xml.etree.ElementTree import SubElement

import numpy as np

from aerolign.geometry.grid import Box, Grid, Raster
from aerolign.io.images import open_image
from aerolign.io.products.cogs import join_blocks, write_block
from aerolign.io.products.scene import Scene
from aerolign.io.products.vrt import add_transform, without_georeferencing
from aerolign.io.surveys import ImageSurvey
from aerolign.products.blocks import FARTHEST_M, blocks_of
from aerolign.products.lattice import NODE_M, Lattice, box_of, sample
from aerolign.products.sight import SOLID_FLOOR, SURFACE
from aerolign.products.warp import Canvas, resampled


def canvas_of(scene: Scene) -> Canvas:
    """Around the corrected footprint: a map's near the LiDAR, and a raw image's over it."""
    image, layout = scene.image, scene.layout
    is_map = image.kind == "map"
    box = layout.box.grown(FARTHEST_M if is_map else 0)
    reach = _border(box.grown(layout.reach_m))
    seen = Box.around(scene.solution.coarse.to_pixels(np.insert(reach, 2, scene.level_m, axis=1)))
    border = _border(seen.clipped(Box(0, 0, *scene.size)))
    xy_m = scene.solution.to_ground(border, scene.level_m)
    for _ in range(2):
        xy_m = scene.solution.to_ground(border, scene.terrain.at(*xy_m.T))
    xy_m = np.clip(xy_m, box[:2], box[2:])
    if image.crs and image.transform:
        return Canvas.of_map(image.sensor, image.crs, np.reshape(image.transform, (2, 3)), xy_m)
    return Canvas.north_up(scene.solution.frame, image.pixel_m, xy_m)


def write_ortho_blocks(scene: Scene, tile: int, corrected: Path, true_ortho: Path) -> None:
    """One tile's share of both images, into a folder each."""
    canvas, image = canvas_of(scene), scene.image
    for folder in (corrected, true_ortho):
        folder.mkdir(parents=True, exist_ok=True)
    grid_px = canvas.sensor, canvas.size, image.pixel_m
    with open_image(image) as reader:
        for block in blocks_of(tile, scene.layout.tiles, *grid_px, scene.level_m):
            x, y = canvas.places(block)
            box = box_of(x, y)
            lattice = Lattice.of(scene.solution.project, box, scene.level_m)
            ground_m = sample(_ground(scene, box), x, y)
            sight_m = sample(scene.sight(box), x, y)
            shown = sight_m[..., SURFACE] >= sight_m[..., SOLID_FLOOR]  # and neither is NaN
            surface_m = np.where(shown, sight_m[..., SURFACE], ground_m)
            for folder, z_m, kept in ((corrected, ground_m, True), (true_ortho, surface_m, shown)):
                pixels = lattice.project(x, y, z_m)
                found = resampled(reader.read_raw, scene.size, pixels, nearest=image.bands.palette)
                if found:
                    write_block(folder, block, _with_mask(found[0], found[1] & kept, image))


def join_ortho(scene: Scene, folders: Iterable[Path], path: Path) -> None:
    canvas, image = canvas_of(scene), scene.image
    root = without_georeferencing(image.vrt)
    root.attrib.update(rasterXSize=str(canvas.size[0]), rasterYSize=str(canvas.size[1]))
    root[:] = root.findall("VRTRasterBand")
    with open_image(image) as reader:
        descriptions = reader.dataset.descriptions
    for band, description in zip(root, descriptions, strict=True):
        band[:] = [part for part in band if part.tag in ("ColorInterp", "ColorTable")]
        if description:
            SubElement(band, "Description").text = description
        if (nodata := _nodata(image)) is not None:
            SubElement(band, "NoDataValue").text = repr(nodata)
    add_transform(root, canvas.crs, canvas.transform)
    join_blocks(path, root, folders, masked=not image.bands.alpha, nearest=image.bands.palette)


def _with_mask(values: np.ndarray, valid: np.ndarray, image: ImageSurvey) -> np.ndarray:
    np.copyto(values, _nodata(image) or 0, "unsafe", ~valid)
    if image.bands.alpha:
        values[image.bands.alpha - 1, ~valid] = 0
    return np.concatenate([values, valid[None].astype(values.dtype)])


def _nodata(image: ImageSurvey) -> float | None:
    """The input's, if its data type holds it. Floats always get one."""
    nodata = image.bands.nodata
    if np.dtype(image.dtype).kind == "f":
        return np.nan if nodata is None else nodata
    limits = np.iinfo(image.dtype)
    return nodata if nodata is not None and limits.min <= nodata <= limits.max else None


def _ground(scene: Scene, box: Box) -> Raster:
    grid = Grid.covering(box.grown(NODE_M), NODE_M)
    ground_m = scene.ground_at(*grid.centres().reshape(-1, 2).T)
    return Raster(grid, ground_m.reshape(grid.shape).astype(np.float32))


def _border(box: Box) -> np.ndarray:
    return np.linspace(box.corners, np.roll(box.corners, 1, 0), 33).reshape(-1, 2)
