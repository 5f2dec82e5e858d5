"""orientations/: the refined cameras of photographs."""

from pathlib import Path
from typing import Any

import numpy as np

from aerolign.io.atomic import write_json
from aerolign.io.images.georeferencing.placement import misfit_of, up_to_roofs
from aerolign.io.orientations.refined import write_orientations
from aerolign.io.tables import write_csv
from aerolign.models.frame_camera import camera_of
from aerolign.settings.inputs import ImageSettings, TableSettings
from aerolign.settings.products import NOT_REFINED, ORIENTATIONS
from aerolign.stages.products.scene import StoredScene


def refine_orientation(
    scene: StoredScene,
    verdict: dict[str, Any],
    image: ImageSettings,
    tables: TableSettings,
    folder: Path,
    summary: Path,
) -> None:
    """Write the camera nearest to the mapping of each registered photograph that has a lens."""
    cameras, photographs, misfits = {}, [], {}
    for view in scene.views:
        solution = view.solution
        camera = camera_of(solution.coarse) or camera_of(solution.before)
        if not (camera and view.is_registered):
            continue
        xyz_m = up_to_roofs(scene.ground_samples(view, 40))
        pixels, camera = solution.project(xyz_m), camera.rigid()
        shown = camera.image_box.holds(*pixels.T)
        xyz_m, pixels = xyz_m[shown], pixels[shown]
        if not np.allclose(camera.to_pixels(xyz_m), pixels, rtol=0, atol=1e-3):
            camera = camera.resected(xyz_m, pixels)
        away_px = np.nan_to_num(camera.to_pixels(xyz_m) - pixels)
        cameras[view.stem], misfits[view.stem] = camera, misfit_of(away_px, view.image.pixel_m)
        if (path := Path(view.image.files[0])).stem == view.stem:  # else the stem is another's
            photographs.append(path)
    if cameras:
        frame = scene.cloud.frame
        write_orientations(folder / ORIENTATIONS, cameras, frame, image, tables, photographs)
    if cameras and scene.is_block:
        others = [
            (stem, each["status"], each["reason"])
            for stem, each in verdict["images"].items()
            if not each["registered"]
        ]
        write_csv(folder / NOT_REFINED, ["filename", "status", "reason"], others)
    found = {"images": list(cameras)} if scene.is_block else misfits.get(scene.view.stem, {})
    write_json(summary, {"written": bool(cameras)} | found)
