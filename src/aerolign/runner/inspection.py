"""`aerolign inspect`: the checks that every run starts with, and what the run would take."""

import math

import numpy as np

from aerolign.errors import InputError
from aerolign.geometry.points import POINT
from aerolign.io.checks import read_checks, read_control_points
from aerolign.io.clouds import survey_clouds
from aerolign.io.images import survey_images
from aerolign.io.masks import check_masks
from aerolign.io.surveys import CloudSurvey, ImageSurvey
from aerolign.prepare.layout import (
    TILE_M,
    TILE_MARGIN_M,
    TILE_POINTS,
    decimation_for,
    patch_size_m,
)
from aerolign.runner.dataset import Dataset
from aerolign.settings.root import Settings

# A little above what benchmarks/scale.py measures.
_JOB_MB, _JOB_BYTES_A_POINT, _EDGE_BYTES_A_M2 = 350, 50, 35


def inspect(dataset: Dataset) -> str:
    settings, files = dataset.settings, dataset.files
    if not settings.lidar.files:
        raise InputError("lidar.files: inspect reads existing files only. Name them.")
    cloud = survey_clouds(files["lidar"], settings.lidar, settings.tables)
    control = None
    if settings.control_points:
        control = read_control_points(settings.control_points, cloud.frame, settings.tables)
    image = survey_images(
        files["image"], settings.image, cloud, control, settings.coarse.max_offset_m
    )
    check_masks(settings.exclude, cloud.frame)
    checks = read_checks(settings.checks, cloud, image, settings.tables) if settings.checks else []
    rows = describe_inputs(cloud, image) | _needs(cloud, image, settings)
    rows["Checks"] = f"{len(checks)} features" if checks else "none"
    lines = [f"{name + ':':<16}{text}" for name, text in rows.items()]
    assumed = cloud.assumptions + image.assumptions
    return "\n".join([*lines, *(f"{'Assumed:':<16}{text}" for text in assumed or ["nothing"])])


def describe_inputs(cloud: CloudSurvey, image: ImageSurvey) -> dict[str, str]:
    has = {
        "intensity": cloud.has_intensity,
        "ground class": cloud.has_ground_class,
        "return numbers": cloud.has_returns,
    }
    kind = {"map": image.crs_name or "a map", "rpc": "RPCs", "frame": "a frame camera"}[image.kind]
    width_m, height_m = cloud.box.size
    return {
        "Cloud": f"{cloud.point_count:,} points in {len(cloud.files)} file(s), "
        f"{width_m:.0f} x {height_m:.0f} m",
        "Cloud CRS": cloud.crs_name,
        "Units": f"map {cloud.frame.map_unit_m:.10g} m, heights {cloud.frame.z_unit_m:.10g} m",
        "Density": f"{cloud.density_per_m2:.1f} points/m²",
        "Attributes": ", ".join(name if there else f"no {name}" for name, there in has.items()),
        "Image": f"{image.width} x {image.height} px of {image.pixel_m:.2f} m in "
        f"{len(image.files)} file(s)",
        "Image CRS": kind,
        "Bands": f"{image.bands.count} of {image.dtype}: {image.bands}",
        "Overlap": f"{image.overlap:.0%} of the cloud",
    }


def _needs(cloud: CloudSurvey, image: ImageSurvey, settings: Settings) -> dict[str, str]:
    by_edges = settings.fine.measure == "edges"
    area_m2 = min(cloud.box.area, 1.2 * cloud.point_count / cloud.density_per_m2) * image.overlap
    patch_m = patch_size_m(settings.fine.patch_px, image.pixel_m, by_edges)
    patches = math.ceil(area_m2 / np.prod(patch_m))
    tile_m = min(TILE_M, (TILE_POINTS / cloud.density_per_m2) ** 0.5) + 2 * TILE_MARGIN_M
    points = min(tile_m**2 * cloud.density_per_m2, cloud.point_count)
    pixels = area_m2 / image.pixel_m**2
    working = cloud.point_count * POINT.itemsize + area_m2 * _EDGE_BYTES_A_M2
    working += 4 * pixels / decimation_for(image.pixel_m, by_edges) ** 2
    raster = pixels * image.bands.count * np.dtype(image.dtype).itemsize
    sizes = {"colorized": 9 * cloud.point_count, "lidar_images": 7 * pixels}
    sizes |= {"corrected": raster, "true_ortho": raster}
    products = sum(sizes.get(name, 0) for name in settings.products)
    return {
        "Patches": f"about {patches} of {patch_m[0]:.0f} x {patch_m[1]:.0f} m",
        "Memory": f"about {(_JOB_MB * 1e6 + points * _JOB_BYTES_A_POINT) / 1e9:.1f} GB a job",
        "Disk": f"about {working / 1e9:.2f} GB of working files, "
        f"{products / 1e9:.2f} GB of products",
    }
