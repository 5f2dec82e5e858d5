"""The pixels of the corrected image and of the true orthophoto."""

from collections.abc import Iterator

import numpy as np

from aerolign.core.grid import Box, Grid, Raster
from aerolign.models.image import ImageMetadata
from aerolign.products.lattice import LATTICE_M, box_of, sample
from aerolign.products.scene import RegisteredScene
from aerolign.products.surface import elevations_of
from aerolign.products.visibility import BLOCKED, THROUGH_FOLIAGE, Obstacles
from aerolign.products.warp import Canvas, Read, resampled
from aerolign.products.windows import FARTHEST_M


def canvas_of(scene: RegisteredScene) -> Canvas:
    """The grid of the orthophotos.

    It holds a map's corrected footprint near the LiDAR, a raw image's over it, and for a block
    the whole reference with the images' median pixel.
    """
    layout, frame = scene.layout, scene.cloud.frame
    if scene.is_block:
        corners_m = layout.box.clipped(scene.cloud.box).corners
        return Canvas.north_up(frame, layout.start.pixel_m, corners_m)
    image, solution, level_m = scene.view.image, scene.view.solution, scene.view.ground_m
    box = layout.box.grown(FARTHEST_M if image.crs else 0)
    if shown := solution.coarse.ground_box(layout.z_range_m[0]):  # its border may see the sky
        return Canvas.north_up(frame, image.pixel_m, shown.clipped(box).corners)
    reach = _border(box.grown(layout.reach_m))
    seen = Box.around(solution.coarse.to_pixels(np.insert(reach, 2, level_m, axis=1)))
    border = _border(seen.clipped(Box(0, 0, *image.size)))
    xy_m = solution.to_ground(border, level_m)
    for _ in range(2):
        xy_m = solution.to_ground(border, scene.terrain.at(*xy_m.T))
    xy_m = np.clip(xy_m, box[:2], box[2:])
    if image.crs and image.transform:
        return Canvas.of_map(image.sensor, image.crs, np.reshape(image.transform, (2, 3)), xy_m)
    return Canvas.north_up(frame, image.pixel_m, xy_m)


def rectified_windows(
    scene: RegisteredScene, x: np.ndarray, y: np.ndarray, read: Read, *, nearest: bool
) -> Iterator[tuple[str, np.ndarray]]:
    """One view at (rows, cols) places, as `corrected` and as `true_ortho`, if it shows any.

    Each is (bands, rows, cols), with a last 0/1 band that says which pixels have data.
    """
    view, box = scene.view, box_of(x, y)
    ground_m, surface = sample(_ground(scene, box), x, y), scene.surface(box, [view])
    top_m = elevations_of(surface, x, y)
    is_known = np.isfinite(top_m)
    top_m = np.where(is_known, top_m, ground_m)
    xyz_m = np.stack([x, y, top_m], -1).reshape(-1, 3)
    grades = Obstacles.of(surface).grades(
        xyz_m, view.viewpoints(box), on_top=True, between=(BLOCKED, THROUGH_FOLIAGE)
    )
    is_seen = is_known & (grades.reshape(x.shape) != BLOCKED)
    for name, z_m, kept in (("corrected", ground_m, True), ("true_ortho", top_m, is_seen)):
        if found := resampled(read, view.image.size, view.pixels_of(x, y, z_m), nearest=nearest):
            yield name, with_mask(found[0], found[1] & kept, view.image)


def with_mask(values: np.ndarray, valid: np.ndarray, image: ImageMetadata) -> np.ndarray:
    """(bands, rows, cols) values with no data where they are not `valid`, and that as a band."""
    np.copyto(values, nodata_of(image) or 0, "unsafe", ~valid)
    if image.bands.alpha:
        values[image.bands.alpha - 1, ~valid] = 0
    return np.concatenate([values, valid[None].astype(values.dtype)])


def nodata_of(image: ImageMetadata) -> float | None:
    """The input's, if its data type holds it. Floats always get one."""
    nodata = image.bands.nodata
    if np.dtype(image.dtype).kind == "f":
        return np.nan if nodata is None else nodata
    limits = np.iinfo(image.dtype)
    return nodata if nodata is not None and limits.min <= nodata <= limits.max else None


def _ground(scene: RegisteredScene, box: Box) -> Raster:
    grid = Grid.covering(box.grown(LATTICE_M), LATTICE_M)
    ground_m = scene.ground_at(*grid.centres().reshape(-1, 2).T)
    return Raster(grid, ground_m.reshape(grid.shape).astype(np.float32))


def _border(box: Box) -> np.ndarray:
    return np.linspace(box.corners, np.roll(box.corners, 1, 0), 33).reshape(-1, 2)
