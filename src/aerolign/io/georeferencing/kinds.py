"""The kinds of georeferencing, by their names in `image.sensor`."""

from aerolign.errors import InputError
from aerolign.io.georeferencing.frame import FRAME
from aerolign.io.georeferencing.map import MAP
from aerolign.io.georeferencing.placement import Given
from aerolign.io.georeferencing.rpc import RPCS

KINDS = {"map": MAP, "rpc": RPCS, "frame": FRAME}  # `auto` takes the first that is present


def kind_of(given: Given) -> str:
    """The kind that the image is read as. Raises InputError if it has none, or not that one."""
    path, kind = given.mosaic.tiles[0].path, str(given.image.sensor)
    present = [name for name, each in KINDS.items() if each.is_present(given)]
    if kind == "auto":
        if not present:
            raise InputError(
                f"{path}: has no georeferencing. Put its world file or RPC file beside it, "
                "or give control_points or image.pose."
            )
        kind = "frame" if given.image.pose else present[0]
        if kind == "map" and "rpc" in present:
            given.notes.append(
                "The image has a map position and RPCs; the first is used (image.sensor)."
            )
    if kind not in present:
        raise InputError(f"{path}: has no {KINDS[kind].name}. Check image.sensor.")
    return kind
