"""`aerolign apply`: the products of a saved registration for other files, in one process."""

import math
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from aerolign.cli import reuse
from aerolign.core.cloud import CloudMetadata
from aerolign.core.grid import Box
from aerolign.errors import InputError
from aerolign.io.archives import require_utf8
from aerolign.io.atomic import own_files, scratch_in
from aerolign.io.receipts import RECEIPTS
from aerolign.io.results.folders import image_folder, reference_folder
from aerolign.io.results.solution import TERRAIN_FILE, is_block_registration, read_solution
from aerolign.io.results.stores import read_cells
from aerolign.io.sources import find_clouds, find_images, find_intensity, is_raster
from aerolign.prepare.coverage import Coverage, measure_coverage
from aerolign.prepare.layout import TILE_MARGIN_M, Start, plan_layout
from aerolign.products.scene import RegisteredScene, RegisteredView
from aerolign.products.windows import REACH_M
from aerolign.report.inputs import assumptions_of
from aerolign.runner.dataset import PART_POINTS
from aerolign.runner.lock import locked
from aerolign.runner.protection import Claim, product_patterns, protect_files, sweep
from aerolign.settings.base import Group
from aerolign.settings.config import validated
from aerolign.settings.inputs import ImageSettings, LidarSettings, TableSettings
from aerolign.settings.outputs import ColorizedSettings, RasterSettings
from aerolign.settings.products import PRODUCTS, WORKING, entries_of, possible_products
from aerolign.settings.root import merged
from aerolign.settings.stages import BuildingSettings, SuperResolutionSettings
from aerolign.stages.calling import call, find
from aerolign.stages.prepare.points import ingest_points
from aerolign.stages.prepare.terrain import model_tile_terrain
from aerolign.stages.products.scene import Held, scene_of
from aerolign.stages.products.surface import model_tile_surface

AppliedName = Literal[*(name for name, product in PRODUCTS.items() if product.applies)]  # type: ignore[valid-type]


class ApplySettings(Group):
    """What `aerolign apply` can be told."""

    lidar: LidarSettings
    image: ImageSettings
    tables: TableSettings
    superres: SuperResolutionSettings
    colorized: ColorizedSettings = Field(default_factory=ColorizedSettings)
    rasters: RasterSettings = Field(default_factory=RasterSettings)
    products: list[AppliedName] = Field(min_length=1)  # type: ignore[valid-type]


def apply(results: Path, config: dict[str, Any], output: Path) -> str:
    """Write the products of the registration in `results` into `output`, for the files in `config`.

    Returns a message that lists them. Raises InputError for bad settings, for files that do not fit
    the registration, and for an output that would replace a user's file.
    """
    require_utf8(output)
    results = _of_one_image(results, config)
    solution = reuse.pinned(read_solution(results, wrap=Held))
    results = results if results.is_dir() else results.parent
    stored, stored_parts = reuse.stored_cloud(reference_folder(results))
    settings = _settings(solution.record, config, has_points=stored is not None)
    settings, left_out = _without_impossible(settings, None if "lidar" in config else stored)
    claim = _protected_claim(output, settings, reads_lidar=stored is None or "lidar" in config)
    cloud = stored
    if cloud is None or "lidar" in config:
        cloud = reuse.other_cloud(solution, settings.lidar, settings.tables)
    solution, image = reuse.other_image(solution, cloud, settings.image)

    with locked(output):
        sweep([claim])
        (output / RECEIPTS).mkdir(exist_ok=True)
        with scratch_in(output) as scratch:
            parts = own = stored_parts if cloud is stored else _ingested(cloud, scratch)
            if stored and cloud is not stored:  # the new one may lack the buildings that hide it
                reuse.check_heights(cloud, own, stored_parts)
                parts = own + stored_parts
            coverage = measure_coverage(map(read_cells, parts), None if parts is own else len(own))
            reached = len(own) if set(settings.products) == {"colorized"} else 0
            view = RegisteredView(1, Path(image.files[0]).stem, image, solution, coverage.ground_m)
            scene = _scene(view, results / TERRAIN_FILE, cloud, coverage, parts, reached, scratch)
            notes = left_out + _write(scene, len(own), settings, output, scratch)
    unseen = settings.colorized.unseen if "colorized" in settings.products else None
    notes += assumptions_of(cloud, image, unseen)
    names = [name for name in entries_of(settings.products) if own_files(output / name)]
    return "\n  ".join([f"Applied the registration of {results}. In {output}:", *names, *notes])


def _of_one_image(results: Path, config: dict[str, Any]) -> Path:
    """Of a block, the folder of the image that has the stem of the one that is given."""
    if not is_block_registration(results):
        return results
    folder, given = results if results.is_dir() else results.parent, config.get("image")
    files = find_images(given["files"]) if isinstance(given, dict) and given.get("files") else []
    if len(files) == 1 and (own := folder / image_folder(files[0].stem)).is_dir():
        return own
    raise InputError(
        f"{results}: is the registration of a block, and apply takes that of one image. Name the "
        f"image's folder, {folder / image_folder('NAME')}. Repeat the run if it has none."
    )


def _settings(record: dict[str, Any], config: dict[str, Any], *, has_points: bool) -> ApplySettings:
    """The run's own settings and files, under those that are given now."""
    saved = {key: dict(record["settings"][key]) for key in ("lidar", "image", "tables", "superres")}
    saved["lidar"] |= {"files": record["cloud"]["files"], "pdal_pipeline": None}
    saved["image"] |= {"files": record["image"]["files"]}
    new = [key for key in ("lidar", "image") if isinstance(config.get(key), dict)]
    new = [key for key in new if config[key].get("files")]
    if not new and "products" not in config:
        raise InputError("Nothing to apply the registration to. Give --image, --lidar or both.")
    if "image" in new:  # these describe one file's bands
        saved["image"] |= dict.fromkeys(("bands", "nodata", "alpha"))
    if "lidar" in new:
        saved["lidar"] |= {"intensity": [], "nodata": None}
    gone = {
        key: next((path for path in saved[key]["files"] if not Path(path).exists()), None)
        for key in ("lidar", "image")
        if key not in new
    }
    products = [] if gone.get("lidar") else ["colorized"]
    products += ["corrected", "true_ortho", "rpc"] if "image" in new else []
    settings = validated(ApplySettings, merged(saved | {"products": products}, config))
    if has_points and "colorized" not in settings.products and "lidar" not in config:
        gone["lidar"] = None
    for key, path in gone.items():
        if path:
            raise InputError(f"{path}: was registered, and is no longer there. Name it by --{key}.")
    return settings


def _without_impossible(
    settings: ApplySettings, stored: CloudMetadata | None
) -> tuple[ApplySettings, list[str]]:
    """Less the products that a surface model cannot give, with a note on each."""
    path = Path(stored.files[0].path) if stored else find_clouds(settings.lidar.files)[0]
    is_surface_model = stored.is_surface_model if stored else is_raster(path)
    products, notes = possible_products(settings.products, is_surface_model)
    if not products:
        raise InputError(
            f"{path}: a surface model has no points to colour. Give a point cloud, or choose "
            "other products, such as products=[true_ortho]."
        )
    return settings.model_copy(update={"products": products}), notes


def _protected_claim(output: Path, settings: ApplySettings, *, reads_lidar: bool) -> Claim:
    if (output / "verdict.json").exists() or (output / "registration.json").exists():
        raise InputError(f"{output}: holds the results of a run. Choose another folder for -o.")
    images = find_images(settings.image.files)
    lidar, clouds, intensity = settings.lidar, [], []
    if reads_lidar or "colorized" in settings.products:
        clouds = find_clouds(lidar.files, lidar.intensity)
        intensity = find_intensity(lidar.intensity)
    patterns = product_patterns(clouds, images, settings.products, settings.colorized.copc)
    claim = Claim(output, patterns)
    protect_files([claim], clouds + intensity + images)
    return claim


def _ingested(cloud: CloudMetadata, scratch: Path) -> list[Path]:
    parts = [scratch / f"{n}.bin" for n in range(math.ceil(cloud.point_count / PART_POINTS))]
    for number, path in enumerate(parts):
        ingest_points(cloud, number, len(parts), path)
    return parts


def _scene(
    view: RegisteredView,
    terrain: Path,
    cloud: CloudMetadata,
    coverage: Coverage,
    parts: list[Path],
    reached: int,
    scratch: Path,
) -> RegisteredScene:
    """With the terrain and surface of the tiles near the first `reached` parts, or of all."""
    image, solution = view.image, view.solution
    start = Start(solution.coarse, image.pixel_m, 1, coverage.ground_m, coverage.box.area)
    layout = plan_layout(coverage, start, image.size, np.full(2, 200.0), 60)  # no patch is measured
    box = layout.box
    if reached:
        box = Box.around(layout.parts[:reached].reshape(-1, 2)).grown(REACH_M)
    grounds, surfaces = (
        {tile: scratch / f"{tile}.{end}" for tile in layout.near("tiles", box)}
        for end in ("tif", "npy")
    )
    buildings = BuildingSettings(**solution.record["settings"]["buildings"])
    for tile, ground in grounds.items():
        core = Box(*layout.tiles[tile])
        near = [parts[number] for number in layout.near("parts", core.grown(TILE_MARGIN_M))]
        model_tile_terrain(cloud, near, core, ground)
        model_tile_surface(cloud, layout, near, ground, tile, buildings, surfaces[tile])
    return scene_of(cloud, layout, [view], terrain, dict(enumerate(parts)), grounds, surfaces)


def _write(
    scene: RegisteredScene, part_count: int, settings: ApplySettings, output: Path, scratch: Path
) -> list[str]:
    """Calls the products' stages as the rules do, and gives what they have to say."""
    values: dict[str, Any] = vars(settings.image) | {"scene": scene, "superres": settings.superres}
    values |= vars(settings.colorized) | vars(settings.rasters)
    values |= {"part_count": part_count, "folder": output}
    notes = []
    wanted = [product for name, product in PRODUCTS.items() if name in settings.products]
    for step in (step for product in wanted for step in product.steps):
        stage = find(step.stage)
        paths = {
            key: (scratch if path.startswith(WORKING) else output) / path
            for key, path in step.outputs.items()
        }
        if "piece" not in paths:
            notes.append(call(stage, values | paths))
            values |= paths  # a later step may read them
            continue
        each = paths["piece"].name.strip("{}")
        count = part_count if each == "part" else len(scene.layout.tiles)
        values["pieces"] = [paths["piece"].with_name(str(number)) for number in range(count)]
        for number, piece in enumerate(values["pieces"]):
            if not piece.exists():  # two products may share their pieces
                piece.mkdir(parents=True)
                call(stage, values | {each: number, "piece": piece})
    return list(filter(None, notes))
