"""colorized/<stem>.laz of a block: each point has the colour and the number of its best view."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.io.atomic import read_json, write_json
from aerolign.io.clouds import laz
from aerolign.io.clouds import points as clouds
from aerolign.io.clouds.las_header import LasHeader
from aerolign.io.images.pixels import open_image
from aerolign.products.block_colour import best_colours
from aerolign.products.block_scene import BlockView
from aerolign.products.colour import pixel_colours
from aerolign.products.scaling import Scaling
from aerolign.stages.products import colorized
from aerolign.stages.products.block_scene import StoredBlock, read_views

_COUNTS = "views.json"


class ViewColours(NamedTuple):
    """How one image's values become colours."""

    number: int
    registered: bool
    bands: list[int]
    scaling: Scaling


def measure_block_colours(
    scene: StoredBlock, registration: Path, all_images: Sequence[Path], colours: Path
) -> None:
    """Images of one data type share a scaling, so that their colours can be compared."""
    found, ranges = {}, dict[str, list[float]]()
    for view in read_views(registration, all_images):
        with open_image(view.image) as reader:
            bands = colorized.colour_bands(reader)
        limits = colorized.stored_range(scene.alone(view))
        dtype = view.image.dtype if limits else ""
        ranges.setdefault(dtype, []).extend(limits if limits and any(limits) else ())
        found[view.stem] = view.number, view.is_registered, bands, dtype
    scalings = {
        dtype: Scaling.spanning(dtype, min(limits), max(limits)) if limits else Scaling()
        for dtype, limits in ranges.items()
    }
    count = min(len(each[2]) for each in found.values())  # infrared only if all have it
    write_json(
        colours,
        {
            stem: ViewColours(number, registered, bands[:count], scalings[dtype])
            for stem, (number, registered, bands, dtype) in found.items()
        },
    )


def colour_block_points(
    scene: StoredBlock,
    colours: dict[str, ViewColours],
    unseen: str,
    part: int,
    part_count: int,
    piece: Path,
) -> None:
    """As `colour_points`. The piece also counts the points of each view."""
    counts = np.zeros(len(colours) + 1, int)

    def colours_at(view: BlockView, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = colours[view.stem]
        with open_image(view.image) as reader:
            given = own.bands, colorized.palette_of(reader), own.scaling, view.image.bands.nodata
            return pixel_colours(reader.read_raw, pixels, *given)

    def colour(records: np.ndarray, header: LasHeader) -> tuple[np.ndarray, np.ndarray]:
        xyz_m = colorized.local_points(records, header, scene.cloud)
        count = _band_count(colours) if "nir" in (records.dtype.names or ()) else 3
        values, flags, numbers = best_colours(xyz_m, scene, colours_at, count)
        laz.put_views(records, header, numbers)
        counts[:] += np.bincount(numbers, minlength=len(counts))
        return values, flags

    header_of = partial(_header, scene.cloud, colours)
    colorized.write_share(scene.cloud, header_of, colour, unseen, part, part_count, piece)
    write_json(piece / _COUNTS, counts)


def join_block_colorized(
    cloud: CloudMetadata,
    colours: dict[str, ViewColours],
    unseen: str,
    copc: bool,
    pieces: list[Path],
    summary: Path,
) -> None:
    """The files go beside `summary`, which counts their flags and names the views."""
    header_of = partial(_header, cloud, colours)
    totals, files = colorized.join_shares(cloud, header_of, copc, pieces, summary.parent)
    counts = sum(np.array(read_json(piece / _COUNTS)) for piece in pieces)
    views = [
        {"view": own.number, "image": stem, "registered": own.registered}
        | {"points": np.asarray(counts)[own.number]}
        | {"scaling": colorized.scaling_record(own.scaling, own.bands)}
        for stem, own in colours.items()
    ]
    write_json(summary, totals | {"unseen": unseen, "files": files, "views": views})


def _band_count(colours: dict[str, ViewColours]) -> int:
    return len(next(iter(colours.values())).bands)


def _header(cloud: CloudMetadata, colours: dict[str, ViewColours], file: int) -> LasHeader:
    source = clouds.las_header_of(cloud, file)
    return laz.coloured_header(source, infrared=_band_count(colours) > 3, views=True)
