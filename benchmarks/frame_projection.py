"""Our projection against orthority's: python benchmarks/frame_projection.py PYTHON [SCENE]

PYTHON is the interpreter of another environment, made with `pip install orthority`. It is AGPL, so
it is only run, through its documented API. Both read the same files, and project the cells of the
scene's surface model that lie on each photograph.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import rasterio
from measuring import SCENES, print_table

from aerolign.io.clouds.metadata import read_cloud_metadata
from aerolign.io.images.metadata import read_image_metadata
from aerolign.settings.inputs import ImageSettings, LidarSettings, TableSettings

PEER = """
import sys, numpy, orthority
sys.tracebacklimit = 0
photograph, lenses, poses, crs, points = sys.argv[1:]
if poses:
    cameras = orthority.FrameCameras(lenses, poses, io_kwargs={"crs": crs})
else:
    cameras = orthority.FrameCameras.from_images([photograph], io_kwargs={"crs": crs})
pixels = cameras.get(photograph).world_to_pixel(numpy.load(points).T).T
numpy.save(points, pixels + 0.5)  # it counts from the centre of the first pixel
"""


def surface_points(path: Path) -> tuple[np.ndarray, str]:
    with rasterio.open(path) as file:
        heights = file.read(1)
        rows, cols = np.nonzero(np.isfinite(heights))
        x, y = file.transform * (cols + 0.5, rows + 0.5)
        return np.column_stack([x, y, heights[rows, cols]]), file.crs.to_string()


def main(python: str, scene: Path, scratch: Path) -> None:
    cloud = read_cloud_metadata([scene / "dsm.tif"], LidarSettings(), TableSettings())
    xyz, crs = surface_points(scene / "dsm.tif")
    photographs, lenses = sorted((scene / "images").iterdir()), scene / "reconstruction.json"
    # Its table names each lens as OpenSfM does, which orthority reads from the reconstruction.
    sources = {"reconstruction.json": str(lenses), "opk.csv": str(scene / "opk.csv"), "tags": ""}
    rows = []
    for name, poses in sources.items():
        away_px = []
        for photograph in photographs:
            settings = ImageSettings(orientations=poses or None)
            camera = read_image_metadata([photograph], settings, cloud).sensor
            ours = camera.to_pixels(cloud.frame.to_local(xyz))
            shown = camera.image_box.holds(*ours.T)
            np.save(points := scratch / "points.npy", xyz[shown])
            subprocess.run(
                [python, "-Wignore", "-c", PEER, photograph, lenses, poses, crs, points], check=True
            )
            away_px += np.hypot(*(np.load(points) - ours[shown]).T).tolist()
        rows.append([name, f"{len(away_px):,}", f"{np.mean(away_px):.2g}", f"{max(away_px):.2g}"])
    print_table(["Orientations", "Points", "Mean, px", "Largest, px"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(sys.argv[1], Path(sys.argv[2]) if sys.argv[2:] else SCENES / "tuniu", Path(folder))
