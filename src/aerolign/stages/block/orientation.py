"""The orientation of one image of a block, with the help of its neighbours."""

from pathlib import Path

import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.core.detail import Detail
from aerolign.core.edges import EDGE, FINEST_CELL_M
from aerolign.core.grid import Box
from aerolign.core.points import SAMPLE
from aerolign.io.atomic import write_json
from aerolign.io.images.raw import direct_view
from aerolign.io.results.arrays import read_arrays, write_arrays
from aerolign.io.results.folders import fault_in
from aerolign.io.results.stores import read_edges
from aerolign.models.frame_camera import camera_of
from aerolign.models.image import ImageMetadata
from aerolign.orientation.bundle import Station
from aerolign.orientation.features import MOST_CELLS, NO_FEATURES, Features, find_features
from aerolign.orientation.neighbours import settle_on_reference, tie_to_neighbours, with_planes
from aerolign.orientation.records import REFERENCE_TIE
from aerolign.prepare.coverage import Coverage
from aerolign.prepare.surface import cell_for_density
from aerolign.quality.sensor_model import orient_image
from aerolign.settings.stages import CoarseSettings


def store_features(image: ImageMetadata, features: Path) -> None:
    """Find a photograph's features. A satellite image gets none."""
    found = NO_FEATURES
    if camera := camera_of(image.sensor):
        with direct_view(image, max(max(image.size) // MOST_CELLS, 1)) as view:
            found = find_features(view, camera, image.pixel_m)
    write_arrays(features, **found._asdict())


def orient_block_image(
    cloud: CloudMetadata,
    coverage: Coverage,
    images: list[ImageMetadata],
    features: list[Path],
    edges: list[Path],
    slopes: list[Path],
    samples: list[Path],
    box: Box,
    coarse: CoarseSettings,
    oriented: Path,
    ties: Path,
) -> None:
    """Tie the first of the `images` to the others, and to the reference within `box`."""
    image, land = images[0], read_edges(samples, box, SAMPLE)
    stations = [
        Station(camera, each.prior, camera, np.zeros(0, REFERENCE_TIE))
        for each in images
        if each.prior and (camera := camera_of(each.sensor))
    ]
    found = [NO_FEATURES if fault_in(path) else Features(**read_arrays(path)) for path in features]  # type: ignore[arg-type]
    pairs = tie_to_neighbours(found, [each.camera for each in stations])
    cameras = settle_on_reference(stations, pairs, land)
    detail = Detail(image.pixel_m, cell_for_density(coverage.density_in(box), cloud.spacing_m))
    of_edges, of_slopes = (read_edges(paths, box, EDGE) for paths in (edges, slopes))
    with direct_view(image, max(int(FINEST_CELL_M / image.pixel_m), 1)) as view:
        view = view._replace(sensor=cameras[0]) if cameras else view
        own = orient_image(view, image.size, of_edges, of_slopes, detail, coarse, bool(len(pairs)))
    if len(pairs) and (camera := camera_of(own.sensor)):
        tied = stations[0]._replace(camera=camera, ties=own.ties)
        others = [s._replace(camera=c) for s, c in zip(stations[1:], cameras[1:], strict=True)]
        pairs = with_planes([tied, *others], pairs, land)
    ground = land[~land["roof"] & image.box.holds(land["x"], land["y"])]
    ground_m = float(np.median(ground["z"])) if len(ground) else coverage.ground_m
    record = {key: getattr(own, key) for key in ("sensor", "evidence", "physical")}
    write_json(oriented, record | {"ground_m": ground_m})
    write_arrays(ties, reference=own.ties, pairs=pairs)
