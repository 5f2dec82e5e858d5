"""The kinds of georeferencing, by their names in `image.sensor`."""

from pathlib import Path

from aerolign.errors import InputError
from aerolign.io.atomic import StrPath
from aerolign.io.images.georeferencing.frame import FRAME, has_own_orientation
from aerolign.io.images.georeferencing.map import MAP, states_crs
from aerolign.io.images.georeferencing.placement import Given
from aerolign.io.images.georeferencing.rpc import RPCS
from aerolign.io.images.mosaic import ImageTile
from aerolign.settings.inputs import ImageSettings

KINDS = {"map": MAP, "rpc": RPCS, "frame": FRAME}  # `auto` takes the first that is present
_LONGEST_SCENE_PX = 100_000  # a crop's transform counts from the corner of its scene


def kind_of(given: Given) -> str:
    """The kind that the image is read as. Raises InputError if it has none, or not that one."""
    path, kind = given.mosaic.tiles[0].path, str(given.image.sensor)
    present = [name for name, each in KINDS.items() if each.is_present(given)]
    if kind == "auto":
        if not present:
            raise InputError(
                f"{path}: has no georeferencing. Put its world file or RPC file beside it, "
                "or give image.orientations, control_points or image.pose. A photograph's tags "
                "serve only if they hold both its position and the camera's angles."
            )
        kind = "frame" if given.image.pose or given.image.orientations else present[0]
        if kind == "map" and _has_stray_transform(given):
            kind = present[1]
            given.notes.append(
                "The image's transform has no CRS and lies far from the cloud, as a crop's does "
                "in pixels, so it is passed over (image.sensor)."
            )
        if kind == "map" and "rpc" in present:
            given.notes.append(
                "The image has a map position and RPCs; the first is used (image.sensor)."
            )
    if kind not in present:
        raise InputError(f"{path}: has no {KINDS[kind].name}. Check image.sensor.")
    return kind


def is_raw(path: StrPath, image: ImageSettings) -> bool:
    """Whether a file is a photograph or a satellite image with RPCs, rather than a map's tile.

    It reads the header alone. Raises InputError for a file that is no image.
    """
    if image.sensor != "auto":
        return image.sensor != "map"
    if image.pose or image.orientations:
        return True
    tile = ImageTile.read(str(Path(path).absolute()))
    if tile.transform is None:
        return True
    (across, _, col), (_, down, row) = abs(tile.transform[:2])
    is_in_pixels = max(col, row) < _LONGEST_SCENE_PX and min(across, down) > 0.01  # no degrees
    return bool(is_in_pixels) and _may_be_raw(tile, image)


def _may_be_raw(tile: ImageTile, image: ImageSettings) -> bool:
    """Whether it has other georeferencing than a transform, and no CRS for that."""
    return not states_crs(tile, image) and (tile.rpcs is not None or has_own_orientation(tile))


def _has_stray_transform(given: Given) -> bool:
    if len(given.mosaic.tiles) > 1 or not _may_be_raw(given.mosaic.tiles[0], given.image):
        return False
    return not MAP.place(given._replace(notes=[])).footprint.area
