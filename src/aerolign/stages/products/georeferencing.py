"""The products that resample nothing: corrected.vrt and refined RPCs."""

from pathlib import Path

from aerolign.io.atomic import write_json, write_text
from aerolign.io.images.georeferencing.kinds import KINDS
from aerolign.io.images.georeferencing.placement import Registered
from aerolign.io.images.georeferencing.rpc import RPCS, refined_rpc
from aerolign.settings.products import rpc_files
from aerolign.stages.products.scene import StoredScene


def correct_georeferencing(scene: StoredScene, geoid_height_m: float, path: Path) -> None:
    """The input's pixels with a new transform, RPCs or control points, as befits its kind."""
    registered = Registered(scene.image, scene.solution, scene.ground_samples, geoid_height_m)
    write_text(path, KINDS[scene.image.kind].corrected_vrt(registered))


def write_refined_rpc(
    scene: StoredScene, geoid_height_m: float, folder: Path, summary: Path
) -> None:
    """Only the summary is written for an image that was not registered through RPCs."""
    if KINDS[scene.image.kind] is not RPCS:
        return write_json(summary, {"written": False})
    registered = Registered(scene.image, scene.solution, scene.ground_samples, geoid_height_m)
    *texts, misfit = refined_rpc(registered)
    for name, text in zip(rpc_files(Path(scene.image.files[0])), texts, strict=True):
        write_text(folder / name, str(text))
    return write_json(summary, {"written": True, "geoid_height_m": geoid_height_m} | misfit)
