"""The products that resample nothing: corrected.vrt and refined RPCs."""

from functools import partial
from pathlib import Path

from aerolign.io.atomic import write_json, write_text
from aerolign.io.images.georeferencing.kinds import KINDS
from aerolign.io.images.georeferencing.placement import Registered
from aerolign.products.scene import RegisteredScene, RegisteredView
from aerolign.settings.products import rpc_files
from aerolign.stages.products.scene import StoredScene


def correct_georeferencing(scene: StoredScene, geoid_height_m: float, path: Path) -> None:
    """Write the input's pixels with a new transform, RPCs or control points, as befits its kind."""
    view = scene.view
    write_text(path, KINDS[view.image.kind].corrected_vrt(_registered(scene, view, geoid_height_m)))


def write_refined_rpc(
    scene: StoredScene, geoid_height_m: float, folder: Path, summary: Path
) -> None:
    """Write the RPCs of each image that was registered through its own, and their misfits."""
    misfits = {}
    for view in scene.views:
        if view.is_registered and (refined_rpc := KINDS[view.image.kind].refined_rpc):
            *texts, misfits[view.stem] = refined_rpc(_registered(scene, view, geoid_height_m))
            for name, text in zip(rpc_files(view.stem, scene.is_block), texts, strict=True):
                write_text(folder / name, str(text))
    found = {"images": misfits} if scene.is_block else misfits.get(scene.view.stem, {})
    write_json(summary, {"written": bool(misfits), "geoid_height_m": geoid_height_m} | found)


def _registered(scene: RegisteredScene, view: RegisteredView, geoid_m: float) -> Registered:
    return Registered(view.image, view.solution, partial(scene.ground_samples, view), geoid_m)
