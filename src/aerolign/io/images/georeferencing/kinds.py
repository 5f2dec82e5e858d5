"""The kinds of georeferencing, by their names in `image.sensor`."""

from pathlib import Path

from aerolign.errors import InputError
from aerolign.io.atomic import StrPath
from aerolign.io.crs import horizontal_wkt
from aerolign.io.images.georeferencing.frame import FRAME
from aerolign.io.images.georeferencing.map import MAP
from aerolign.io.images.georeferencing.placement import Given
from aerolign.io.images.georeferencing.rpc import RPCS
from aerolign.io.images.mosaic import ImageTile
from aerolign.settings.inputs import ImageSettings

KINDS = {"map": MAP, "rpc": RPCS, "frame": FRAME}  # `auto` takes the first that is present
_LONGEST_SCENE_PX = 100_000  # a crop's transform counts from the corner of its scene


def kind_of(given: Given) -> str:
    """Choose the kind of georeferencing that an image is read with, and return its name.

    Raises InputError if the image has none, or not the one that `image.sensor` names.
    """
    present = [name for name, kind in KINDS.items() if kind.is_present(given)]
    name = _preferred(present, given) if given.image.sensor == "auto" else given.image.sensor
    if name not in present:
        raise InputError(f"{given.tile.path}: has no {KINDS[name].name}. Check image.sensor.")
    return name


def _preferred(present: list[str], given: Given) -> str:
    if not present:
        raise InputError(
            f"{given.tile.path}: has no georeferencing. Put its world file or RPC file beside it, "
            "or give image.orientations, control_points or image.pose. A photograph's tags "
            "serve only if they hold both its position and the camera's angles."
        )
    if chosen := next((name for name in present if KINDS[name].is_set(given.image)), None):
        return chosen
    if _has_stray_transform(given):
        given.notes.append(
            "The image's transform has no CRS and lies far from the cloud, as a crop's does "
            "in pixels, so it is passed over (image.sensor)."
        )
        return present[1]
    given.notes.extend(filter(None, (KINDS[name].note_if_unused for name in present[1:])))
    return present[0]


def is_raw(path: StrPath, image: ImageSettings) -> bool:
    """Whether a file is a photograph or a satellite image with RPCs, rather than a map's tile.

    It reads the header alone. Raises InputError for a file that is no image.
    """
    if image.sensor != "auto":
        return KINDS[image.sensor].is_in_file is not None
    if any(kind.is_set(image) for kind in KINDS.values()):
        return True
    tile = ImageTile.read(str(Path(path).absolute()))
    if tile.transform is None:
        return True
    (across, _, col), (_, down, row) = abs(tile.transform[:2])
    is_in_pixels = max(col, row) < _LONGEST_SCENE_PX and min(across, down) > 0.01  # no degrees
    return bool(is_in_pixels) and _may_be_raw(tile, image)


def _may_be_raw(tile: ImageTile, image: ImageSettings) -> bool:
    """Whether it has other georeferencing than a transform, and no CRS for that."""
    if image.crs or horizontal_wkt(tile.crs):
        return False
    return any(kind.is_in_file(tile) for kind in KINDS.values() if kind.is_in_file)


def _has_stray_transform(given: Given) -> bool:
    is_one_map = len(given.mosaic.tiles) == 1 and MAP.is_present(given)
    if not (is_one_map and _may_be_raw(given.tile, given.image)):
        return False
    return not MAP.place(given._replace(notes=[])).footprint.area
