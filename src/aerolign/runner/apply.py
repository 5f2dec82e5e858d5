"""`aerolign apply`: the products of a saved registration for other files, in one process."""

import os
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from aerolign.errors import InputError
from aerolign.geometry.grid import Box
from aerolign.io.atomic import read_json, scratch_in
from aerolign.io.products import cogs, colorized, control, lidar_images, orthos, reuse
from aerolign.io.products.scene import Scene
from aerolign.io.receipts import RECEIPTS
from aerolign.io.solution import read_solution
from aerolign.io.sources import find_clouds, find_images
from aerolign.products.blocks import REACH_M
from aerolign.runner.guard import Claim, guard, product_patterns, sweep
from aerolign.runner.lock import lock_folder
from aerolign.settings.base import Group
from aerolign.settings.config import validated
from aerolign.settings.inputs import ImageSettings, LidarSettings, TableSettings
from aerolign.settings.root import merged
from aerolign.settings.stages import SuperResolutionSettings

Product = Literal["colorized", "corrected", "true_ortho", "lidar_images", "rpc"]


class ApplySettings(Group):
    """What `aerolign apply` can be told."""

    lidar: LidarSettings
    image: ImageSettings
    tables: TableSettings
    superres: SuperResolutionSettings
    products: list[Product] = Field(min_length=1)


def apply(results: Path, config: dict[str, Any], output: Path) -> str:
    """Write the products into `output`, and say which. Raises InputError."""
    solution = read_solution(results)
    results = results if results.is_dir() else results.parent
    stored, stored_parts = reuse.stored_cloud(results)
    settings = _settings(solution.record, config, has_points=stored is not None)
    claim = _guarded(output, settings)
    cloud = stored
    if cloud is None or "lidar" in config:
        cloud = reuse.other_cloud(solution, settings.lidar, settings.tables)
    solution, image = reuse.other_image(solution, cloud, settings.image)

    with ExitStack() as stack:
        if (lock := lock_folder(output)) is not None:
            stack.callback(os.close, lock)
        sweep([claim])
        (output / RECEIPTS).mkdir(exist_ok=True)
        scratch = stack.enter_context(scratch_in(output))
        (scratch / RECEIPTS).mkdir()  # so that the receipts of the scratch go with it
        parts = own_parts = stored_parts
        if cloud is not stored:
            parts = own_parts = reuse.store_cloud(cloud, scratch)
        if stored and cloud is not stored:  # the new cloud may lack the buildings that hide it
            reuse.check_heights(cloud, own_parts, stored_parts)
            parts = own_parts + stored_parts
            cloud = replace(cloud, density_per_m2=max(cloud.density_per_m2, stored.density_per_m2))
        scene = reuse.scene_of(results, solution, cloud, image, parts, scratch)
        lines = _write(scene, len(own_parts), settings, output)
    return "\n".join([f"Applied the registration of {results}. In {output}:", *lines])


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


def _guarded(output: Path, settings: ApplySettings) -> Claim:
    if (output / "verdict.json").exists() or (output / "registration.json").exists():
        raise InputError(f"{output}: holds the results of a run. Choose another folder for -o.")
    images = find_images(settings.image.files)
    clouds = find_clouds(settings.lidar.files) if "colorized" in settings.products else []
    claim = Claim(output, product_patterns(clouds, images))
    guard([claim], clouds + images)
    return claim


def _write(scene: Scene, parts: int, settings: ApplySettings, output: Path) -> list[str]:
    """The first `parts` of the scene's parts are those of the cloud that is coloured."""
    wanted, layout, scratch = set(settings.products), scene.layout, scene.scratch
    geoid_height_m, written = settings.image.geoid_height_m, []
    tiles = list(range(len(layout.tiles)))
    if wanted == {"colorized"}:
        tiles = layout.near("tiles", Box.around(layout.parts[:parts].reshape(-1, 2)).grown(REACH_M))
    for tile in tiles:
        reuse.prepare_tile(scene, tile)

    if names := [name for name in ("corrected", "true_ortho") if name in wanted]:
        for tile in tiles:
            orthos.write_ortho_blocks(scene, tile, scratch / "corrected", scratch / "true_ortho")
        for name in names:
            orthos.join_ortho(scene, [scratch / name], output / f"{name}.tif")
            written.append(f"{name}.tif")
    if "corrected" in wanted:
        control.write_corrected_vrt(scene, geoid_height_m, output / "corrected.vrt")
        written.append("corrected.vrt")
    if "rpc" in wanted and scene.image.kind == "rpc":
        control.write_refined_rpc(scene, geoid_height_m, output / "refined_rpc", scratch / "rpc")
        written.append("refined_rpc")
    if "lidar_images" in wanted:
        for tile in tiles:
            lidar_images.write_lidar_blocks(scene, tile, settings.superres, scratch / "lidar")
        paths = output / "z_image.tif", output / "i_image.tif"
        cogs.join_lidar_images(scene.image, [scratch / "lidar"], *paths, scratch / "fista")
        written += [path.name for path in paths]
    if "colorized" in wanted:
        for part in range(parts):
            colorized.write_coloured_part(scene, part, parts, scratch / "colorized")
        colorized.join_coloured(scene, [scratch / "colorized"], output / "colorized/summary.json")
        written.append(
            "colorized: {points:,} points, of which {outside:,} lie outside the image, {hidden:,} "
            "are hidden and {behind_foliage:,} are behind foliage".format_map(
                read_json(output / "colorized/summary.json")
            )
        )
    return [f"  {line}" for line in written]
