"""The Scene of a saved registration with another image or cloud."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from aerolign.errors import InputError
from aerolign.geometry.grid import Box
from aerolign.io.artifacts import read_cloud
from aerolign.io.clouds import read_points, survey_clouds
from aerolign.io.geotiff import RasterFile, write_raster
from aerolign.io.images import survey_images
from aerolign.io.mosaic import Tile
from aerolign.io.products.scene import Held, Scene, held
from aerolign.io.solution import TERRAIN_FILE, Solution
from aerolign.io.sources import find_clouds, find_images
from aerolign.io.stores import read_cells, write_part
from aerolign.io.surveys import CloudSurvey, ImageSurvey
from aerolign.prepare.cells import measure_coverage, shares_of
from aerolign.prepare.layout import TILE_MARGIN_M, Start, plan_layout
from aerolign.prepare.terrain import model_terrain, with_base
from aerolign.products import transfer
from aerolign.products.blocks import FARTHEST_M
from aerolign.settings.inputs import ImageSettings, LidarSettings, TableSettings

_PART_POINTS = 3e6


def stored_cloud(results: Path) -> tuple[CloudSurvey | None, list[Path]]:
    """The registered cloud and its stored parts, if the folder still has them."""
    parts = sorted((results / "prepare/points").glob("*.bin"), key=lambda path: int(path.stem))
    if not (parts and (results / "prepare/cloud.json").is_file()):
        return None, []
    return read_cloud(results / "prepare/cloud.json"), parts


def other_cloud(solution: Solution, lidar: LidarSettings, tables: TableSettings) -> CloudSurvey:
    cloud = transfer.in_frame(
        survey_clouds(find_clouds(lidar.files), lidar, tables), solution.frame
    )
    if not cloud.box.clipped(Box(*solution.record["cloud"]["box_m"]).grown(1)).area > 0:
        raise InputError(
            f"{cloud.files[0].path}: does not touch the cloud that was registered. Check "
            "lidar.crs and lidar.xy_unit, or register it with `aerolign run`."
        )
    return cloud


def other_image(
    solution: Solution, cloud: CloudSurvey, settings: ImageSettings
) -> tuple[Solution, ImageSurvey]:
    """The survey of an image, and the solution in its pixels."""
    files, old = find_images(settings.files), solution.record["image"]
    first = Tile.read(str(files[0].absolute()))
    low_m, high_m = cloud.z_range_m
    offset_m = solution.record["settings"]["coarse"]["max_offset_m"]
    if old["kind"] == "map" or (old["kind"] == "rpc" and first.rpcs):
        settings = settings.model_copy(update={"sensor": old["kind"]})
        image = survey_images(files, settings, cloud, None, offset_m)
        places_m = transfer.places_in(image.box, low_m)
        regrid = transfer.regrid_between(solution.before, image.sensor.to_pixels, places_m)
    else:
        scales = np.array([first.width / old["width"], first.height / old["height"]])
        is_map = first.transform is not None and str(files[0].absolute()) not in old["files"]
        if is_map or np.ptp(scales) * min(old["width"], old["height"]) > max(scales[0], 1) * 1.5:
            raise InputError(
                f"{files[0]}: is not the whole raw frame that was registered ({old['width']} x "
                f"{old['height']} pixels), at any scale. Register it with `aerolign run`."
            )
        corners_m = solution.before.to_ground(Box(0, 0, old["width"], old["height"]).corners, low_m)
        box = Box.around(corners_m).clipped(cloud.box.grown(FARTHEST_M))
        places_m = transfer.places_in(box, low_m, high_m + 10)
        control = places_m, solution.before.to_pixels(places_m) * scales
        settings = settings.model_copy(update={"sensor": "frame", "pose": None})
        image = survey_images(files, settings, cloud, control, offset_m)
        regrid = transfer.regrid_between(solution.before, lambda _: control[1], places_m)
    fine = transfer.Regridded(held(solution).project, regrid)
    around_m = transfer.places_in(cloud.box.grown(FARTHEST_M), *np.linspace(low_m, high_m + 50, 4))
    coarse = fine.sensor_like(solution.coarse, around_m)
    return replace(solution, before=image.sensor, coarse=coarse, fine=fine), image  # type: ignore[arg-type]


def store_cloud(cloud: CloudSurvey, scratch: Path) -> list[Path]:
    counts = [file.point_count for file in cloud.files]
    parts = [scratch / f"new/{n}.bin" for n in range(math.ceil(sum(counts) / _PART_POINTS))]
    for number, path in enumerate(parts):
        shares = shares_of(counts, number, len(parts))
        write_part(path, (chunk for share in shares for chunk in read_points(cloud, *share)))
    return parts


def check_heights(cloud: CloudSurvey, parts: list[Path], registered: list[Path]) -> None:
    cells, others = (np.concatenate(list(map(read_cells, paths))) for paths in (parts, registered))
    if not transfer.heights_agree(cells, others):
        raise InputError(
            f"{cloud.files[0].path}: its heights are not those of the cloud that was registered. "
            "Set lidar.z_unit, or bring both to one vertical datum."
        )


def scene_of(
    results: Path,
    solution: Solution,
    cloud: CloudSurvey,
    image: ImageSurvey,
    parts: list[Path],
    scratch: Path,
) -> Scene:
    """Without the tiles' terrain and sight, which `prepare_tile` adds."""
    (scratch / "points").mkdir(parents=True)
    for number, path in enumerate(parts):
        (scratch / f"points/{number}.bin").symlink_to(path.absolute())
    coverage = measure_coverage(map(read_cells, parts))
    overlap_m2 = min(coverage.box.area, image.box.area)
    start = Start(solution.coarse, image.pixel_m, 1, coverage.ground_m, overlap_m2)
    layout = plan_layout(coverage, start, (image.width, image.height), np.full(2, 200.0), 60)
    terrain = Held(RasterFile(results / TERRAIN_FILE, solution.frame))
    return Scene(solution, terrain, cloud, image, layout, scratch, scratch)


def prepare_tile(scene: Scene, tile: int) -> None:
    box = Box(*scene.layout.tiles[tile]).grown(TILE_MARGIN_M)
    terrain = with_base(model_terrain(scene.points(box), box))
    path = scene.prepared / f"terrain/{tile}.tif"
    write_raster(path, terrain, scene.solution.frame, ("ground_m", "base_m"))
    scene.write_sight(tile)
