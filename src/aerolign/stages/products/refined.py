"""orientations/, and the refined RPCs of a block."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.core.frame import Frame
from aerolign.io.atomic import write_json, write_text
from aerolign.io.images.georeferencing.placement import Registered, misfit_of, up_to_roofs
from aerolign.io.images.georeferencing.rpc import refined_rpc
from aerolign.io.orientations.refined import write_orientations
from aerolign.io.tables import write_csv
from aerolign.models.frame_camera import FrameCamera
from aerolign.settings.inputs import ImageSettings, TableSettings
from aerolign.settings.products import NOT_REFINED, ORIENTATIONS, block_rpc_files
from aerolign.stages.products.block_scene import StoredBlock, read_views
from aerolign.stages.products.scene import StoredScene


def refine_orientation(
    scene: StoredScene, given: dict[str, Any], folder: Path, summary: Path
) -> None:
    """Only the summary is written for an image that has no camera with a lens."""
    solution = scene.solution
    cameras = (each for each in (solution.coarse, solution.before) if isinstance(each, FrameCamera))
    if (camera := next(cameras, None)) is None:
        return write_json(summary, {"written": False})
    xyz_m = up_to_roofs(scene.ground_samples(40))
    pixels, camera = solution.project(xyz_m), camera.rigid()
    shown = camera.image_box.holds(*pixels.T)
    xyz_m, pixels = xyz_m[shown], pixels[shown]
    if solution.record["verdict"].get("correction") != "physical":
        camera = camera.resected(xyz_m, pixels)
    path = Path(scene.image.files[0])
    _write(folder, {path.stem: camera}, [path], solution.frame, given)
    misfit = misfit_of(np.nan_to_num(camera.to_pixels(xyz_m) - pixels), scene.image.pixel_m)
    return write_json(summary, {"written": True} | misfit)


def refine_block_orientations(
    cloud: CloudMetadata,
    registration: Path,
    verdict: dict[str, Any],
    all_images: Sequence[Path],
    given: dict[str, Any],
    folder: Path,
    summary: Path,
) -> None:
    """Of the registered photographs. The others are named in a table of their own."""
    cameras, photographs = {}, []
    for view in read_views(registration, all_images):
        if view.is_registered and isinstance(view.solution.coarse, FrameCamera):
            cameras[view.stem] = view.solution.coarse
            if (path := Path(view.image.files[0])).stem == view.stem:  # else the stem is another's
                photographs.append(path)
    if cameras:
        _write(folder, cameras, photographs, cloud.frame, given)
        others = [
            (stem, each["status"], each["reason"])
            for stem, each in verdict["images"].items()
            if not each["registered"]
        ]
        write_csv(folder / NOT_REFINED, ["filename", "status", "reason"], others)
    write_json(summary, {"written": bool(cameras), "images": list(cameras)})


def refine_block_rpcs(
    scene: StoredBlock,
    registration: Path,
    all_images: Sequence[Path],
    geoid_height_m: float,
    folder: Path,
    summary: Path,
) -> None:
    """Of each image that was registered through its RPCs."""
    misfits = {}
    for view in read_views(registration, all_images):
        if view.is_registered and view.image.kind == "rpc":
            ground = scene.alone(view).ground_samples
            *texts, misfit = refined_rpc(
                Registered(view.image, view.solution, ground, geoid_height_m)
            )
            for name, text in zip(block_rpc_files(view.stem), texts, strict=True):
                write_text(folder / name, str(text))
            misfits[view.stem] = misfit
    found = {"written": bool(misfits), "geoid_height_m": geoid_height_m, "images": misfits}
    write_json(summary, found)


def _write(
    folder: Path,
    cameras: Mapping[str, FrameCamera],
    photographs: Sequence[Path],
    frame: Frame,
    given: dict[str, Any],
) -> None:
    settings = ImageSettings(**given["image"]), TableSettings(**given["tables"])
    write_orientations(folder / ORIENTATIONS, cameras, frame, *settings, photographs)
