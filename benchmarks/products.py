"""How right the products are.

python benchmarks/products.py WORK_FOLDER [--autzen SCENE_FOLDER]

Registers a generated town as an orthophoto, an RPC image and a photograph. With the autzen
scene, also registers its true orthophoto a second time.
"""

import argparse
import shutil
import subprocess
from pathlib import Path

import laspy
import numpy as np
import rasterio
from pyproj import Transformer
from rasterio.transform import RPCTransformer

import aerolign
from aerolign.core.edges import xy_of
from aerolign.core.grid import Raster
from aerolign.core.points import xyz_of
from aerolign.edges.evidence import CLEAR_STRENGTH
from aerolign.io.rasters import open_raster
from aerolign.io.results.records import read_record
from aerolign.models.fields import LEAN, SHIFT
from aerolign.models.global_model import GlobalModel
from aerolign.models.image import ImageMetadata
from aerolign.products.visibility import HIDDEN, SEEN
from aerolign.settings.products import PRODUCTS
from aerolign.settings.town import TownSettings
from aerolign.stages.prepare.town import write_town
from aerolign.synthetic.town import Town

WANTED = [name for name in PRODUCTS if name != "report"]
SAME_COLOUR = 20  # of 255, in every band


def register(lidar: Path, image: Path, folder: Path, products: list[str] = WANTED) -> None:
    aerolign.register(lidar, image, folder, settings={"products": products, "patches_per_job": 100})


def colouring(town: Town, image: Path, results: Path) -> dict[str, float]:
    cloud = laspy.read(results / "colorized/cloud.laz")
    xyz, flags, labels = cloud.xyz, np.asarray(cloud.visibility), np.asarray(cloud.classification)
    colours = np.column_stack([cloud.red, cloud.green, cloud.blue]) / 257
    with open_raster(image) as source:
        picture = np.moveaxis(source.read(), 0, -1)
    pixels = town.project(xyz)
    inside = ((pixels >= 0) & (pixels < picture.shape[1::-1])).all(1)
    col, row = np.where(inside[:, None], pixels, 0).astype(int).T
    right = (np.abs(colours - picture[row, col]) <= SAME_COLOUR).all(1) & (flags == SEEN)
    visible, ground = town.visible(xyz), inside & (labels == 2)
    roof = inside & visible & (labels == 6)
    return {
        "visible roof points with their true pixel's colour": right[roof].mean(),
        "hidden ground points flagged": (flags != SEEN)[ground & ~visible].mean(),
        "visible ground points flagged": (flags != SEEN)[ground & visible].mean(),
        "visible ground points left unpainted": (flags == HIDDEN)[ground & visible].mean(),
    }


def rpc_error_m(town: Town, image: Path) -> float:
    """The mean error of GDAL's transformer at the town's roof corners and ground points."""
    xyz = np.vstack([xyz for _, _, xyz in town.check_features()])
    lon, lat = Transformer.from_crs(town.crs, 4326, always_xy=True).transform(*xyz.T[:2])
    with rasterio.open(image) as source, RPCTransformer(source.rpcs) as transformer:
        row, col = transformer.rowcol(lon, lat, xyz[:, 2], op=np.positive)
    residuals_px = np.linalg.norm(np.column_stack([col, row]) - town.project(xyz), axis=1)
    return float(residuals_px.mean() * town.settings.pixel_m)


def gdal_complaints(results: Path) -> str:
    if not all(map(shutil.which, ("gdalinfo", "ogrinfo", "gdalwarp"))):
        return "GDAL's programs are not installed"
    commands = [["gdalinfo", path] for end in ("tif", "vrt") for path in results.rglob(f"*.{end}")]
    commands += [["ogrinfo", "-al", "-so", path] for path in results.rglob("*.gpkg")]
    commands += [["gdalwarp", "-tps", "-of", "MEM", results / "ties/gcps.vrt", "warped"]]
    runs = [subprocess.run(command, capture_output=True, text=True) for command in commands]
    return f"{sum(bool(run.returncode or run.stderr) for run in runs)} of {len(runs)} complain"


def shift_and_lean(results: Path) -> str:
    """Their lengths at the ties as fitted, even if the run then kept the map's georeferencing."""
    window = results / "fine/blocks/0.npz"
    ties = np.load(window)["ties"]
    ties = ties[ties["strength"] > CLEAR_STRENGTH]
    bands = read_record(window, Raster).at(ties["x"], ties["y"])
    ground_m = xyz_of(ties) + np.pad(bands[:, SHIFT], ((0, 0), (0, 1)))
    pixels = read_record(results / "coarse/model.json", GlobalModel).sensor.to_pixels(ground_m)
    found_m = read_record(results / "prepare/image.json", ImageMetadata).sensor.to_ground(pixels, 0)
    shift_m, lean = np.hypot(*(found_m - xy_of(ties)).T), np.hypot(*bands[:, LEAN].T)
    return (
        f"median shift {np.median(shift_m):.2f} m and lean {np.median(lean):.3f}; "
        f"mean {shift_m.mean():.2f} m and {lean.mean():.3f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--autzen", type=Path, help="a folder with cloud.laz and image.jpg")
    parser.add_argument("--sensors", nargs="*", default=["ortho", "rpc", "frame"])
    args = parser.parse_args()
    for sensor in args.sensors:
        settings, folder = TownSettings(sensor=sensor), args.work / sensor
        town, image, results = Town(settings), folder / "image.tif", folder / "results"
        if not (folder / "scene.json").exists():
            write_town(settings, folder)
        register(folder / "lidar", image, results)
        print(f"Generated town, {sensor}")
        for name, share in colouring(town, image, results).items():
            print(f"  {name}: {share:.1%}")
        if sensor == "rpc":
            before_m, after_m = (
                rpc_error_m(town, path) for path in (image, results / "refined_rpc/image.vrt")
            )
            print(f"  GDAL's RPC transformer: {before_m:.2f} m before, {after_m:.2f} m refined")
        print(f"  gdalinfo, ogrinfo, gdalwarp: {gdal_complaints(results)}")
    if args.autzen:
        first, again = args.work / "autzen", args.work / "autzen_again"
        register(args.autzen / "cloud.laz", args.autzen / "image.jpg", first)
        register(args.autzen / "cloud.laz", first / "true_ortho.tif", again, ["ties"])
        print("autzen")
        for name, results in (("image", first), ("true_ortho.tif", again)):
            print(f"  {name}: {shift_and_lean(results)}")
        print(f"  gdalinfo, ogrinfo, gdalwarp: {gdal_complaints(first)}")


if __name__ == "__main__":
    main()
