"""Where the products lie in a dataset's folder."""

from collections.abc import Sequence
from pathlib import PurePath

PRODUCT_PATHS = (
    "colorized",
    "corrected.tif",
    "corrected.vrt",
    "true_ortho.tif",
    "z_image.tif",
    "i_image.tif",
    "ties",
    "refined_rpc",
)


def distinct_stems(paths: Sequence[str]) -> list[str]:
    """Each file's stem; a repeated one gets -2, -3 and so on. Some disks do not tell case apart."""
    stems = [PurePath(path).stem for path in paths]
    taken, names = {stem.casefold() for stem in stems}, []
    seen: set[str] = set()
    for stem in stems:
        name, number = stem, 1
        while name.casefold() in (seen if number == 1 else taken):
            number += 1
            name = f"{stem}-{number}"
        for known in (taken, seen):
            known.add(name.casefold())
        names.append(name)
    return names
