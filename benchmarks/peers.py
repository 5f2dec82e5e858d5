"""One peer, from LAZ and image to its check error: python benchmarks/peers.py PEER SCENE

PEER is simpleitk or arosics. Both get the LiDAR as an intensity raster of about 0.6 m. This file
imports nothing of aerolign's, so that it can run in a peer's own environment.
"""

import csv
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import laspy
import numpy as np
import rasterio
from rasterio.enums import Resampling
from scipy import ndimage

CELL_M = 0.6
Mapping = Callable[[np.ndarray], np.ndarray]  # (n, 2) cells of the LiDAR to cells of the image


def intensity_raster(clouds: list[Path], transform: Any, shape: tuple[int, int]) -> np.ndarray:
    total, count = np.zeros((2, shape[0] * shape[1]))
    for cloud in clouds:
        with laspy.open(cloud) as reader:
            for points in reader.chunk_iterator(2_000_000):
                col, row = np.floor(~transform * (np.array(points.x), np.array(points.y)))
                inside = (col >= 0) & (col < shape[1]) & (row >= 0) & (row < shape[0])
                cells = (row * shape[1] + col)[inside].astype(int)
                total += np.bincount(cells, np.array(points.intensity)[inside], len(total))
                count += np.bincount(cells, None, len(total))
    total, count = (ndimage.gaussian_filter(a.reshape(shape), 0.7) for a in (total, count))
    mean = total / np.maximum(count, 1e-6)
    return np.minimum(mean, np.percentile(mean, 99.5)).astype(np.float32)


def simpleitk(lidar: np.ndarray, grey: np.ndarray) -> Mapping:
    """Mattes MI: a translation over three levels, then a B-spline with 8 x 8 spans."""
    import SimpleITK as sitk

    fixed, moving = sitk.GetImageFromArray(lidar), sitk.GetImageFromArray(grey)

    def method(shrinks: list[int], share: float) -> Any:
        each = sitk.ImageRegistrationMethod()
        each.SetMetricAsMattesMutualInformation(32)
        each.SetMetricFixedMask(fixed > 0)
        each.SetMetricSamplingStrategy(each.RANDOM)
        each.SetMetricSamplingPercentage(share, seed=1)
        each.SetInterpolator(sitk.sitkLinear)
        each.SetShrinkFactorsPerLevel(shrinks)
        each.SetSmoothingSigmasPerLevel([shrink // 2 for shrink in shrinks])
        return each

    first = method([8, 4, 2], 0.2)
    first.SetOptimizerAsRegularStepGradientDescent(4.0, 0.02, 100, gradientMagnitudeTolerance=1e-9)
    first.SetInitialTransform(sitk.TranslationTransform(2))
    shift = first.Execute(fixed, moving)
    second = method([2], 0.1)
    second.SetOptimizerAsLBFGSB(1e-7, numberOfIterations=30)
    second.SetMovingInitialTransform(shift)
    second.SetInitialTransform(sitk.BSplineTransformInitializer(fixed, [8, 8]))
    spline = second.Execute(fixed, moving)
    return lambda cells: (
        0.5
        + np.array(
            [shift.TransformPoint(spline.TransformPoint(cell)) for cell in (cells - 0.5).tolist()]
        )
    )


def arosics(lidar: np.ndarray, grey: np.ndarray) -> Mapping:
    """Local phase correlation, with the valid tie points' shifts blended by 1/d²."""
    from arosics import COREG_LOCAL
    from geoarray import GeoArray

    place = {"geotransform": (500_000, 1, 0, 5_000_000, 0, -1), "nodata": 0}
    wkt = rasterio.crs.CRS.from_epsg(32631).to_wkt()  # any metric CRS: a cell is its unit
    reference, target = (GeoArray(a, projection=wkt, **place) for a in (lidar, grey))
    options = {"grid_res": 150, "window_size": (256, 256), "max_shift": 30, "q": True, "CPUs": 2}
    table = COREG_LOCAL(reference, target, progress=False, **options).CoRegPoints_table
    table = table[table["OUTLIER"] == 0] if "OUTLIER" in table else table[:0]
    if not len(table):
        return lambda cells: cells
    at, shifts = table[["X_IM", "Y_IM"]].to_numpy(), table[["X_SHIFT_PX", "Y_SHIFT_PX"]].to_numpy()

    def mapping(cells: np.ndarray) -> np.ndarray:
        weights = 1 / (((cells[:, None] - at) ** 2).sum(-1) + 1)
        return cells - weights @ shifts / weights.sum(1, keepdims=True)

    return mapping


def main() -> None:
    peer, scene = {"simpleitk": simpleitk, "arosics": arosics}[sys.argv[1]], Path(sys.argv[2])
    files = json.loads((scene / "scene.json").read_text())
    with rasterio.open(scene / files["image"]) as image:
        pixel_m = image.res[0] * files["metres_per_unit"]
        shape = tuple(side // max(round(CELL_M / pixel_m), 1) for side in image.shape)
        grey = image.read([1, 2, 3], out_shape=shape, resampling=Resampling.average).mean(0)
        scale = np.array(image.shape[::-1]) / shape[::-1]
        transform = image.transform * rasterio.Affine.scale(*scale)
    lidar = intensity_raster([scene / name for name in files["lidar"]], transform, shape)
    mapping = peer(lidar, grey.astype(np.float32))
    rows = list(csv.DictReader((scene / "checks.csv").read_text().splitlines()))
    x, y, col, row = np.array([[r[key] for r in rows] for key in ("x", "y", "col", "row")], float)
    misses = mapping(np.column_stack(~transform * (x, y))) * scale - np.column_stack([col, row])
    names = np.array([r["feature"] for r in rows])
    print(np.mean([np.hypot(*misses[names == name].mean(0)) for name in set(names)]) * pixel_m)


if __name__ == "__main__":
    main()
