"""The orientation of a block: each image with its neighbours, and then all together."""

from pathlib import Path
from typing import Any

import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.core.detail import Detail
from aerolign.core.edges import EDGE, FINEST_CELL_M
from aerolign.core.grid import Box
from aerolign.core.points import SAMPLE, joined
from aerolign.edges.sensor_fit import Oriented, orient_image
from aerolign.errors import Fault
from aerolign.io.atomic import discard, read_json, write_json
from aerolign.io.images.raw import direct_view
from aerolign.io.results.arrays import read_arrays, write_arrays
from aerolign.io.results.records import typed
from aerolign.io.results.solution import block_record
from aerolign.io.results.stores import read_edges
from aerolign.models.block import BlockImage
from aerolign.models.frame_camera import FrameCamera
from aerolign.orientation.block import place_images
from aerolign.orientation.bundle import Station
from aerolign.orientation.features import MOST_CELLS, NO_FEATURES, Features, find_features
from aerolign.orientation.neighbours import settled, tie_to_neighbours, with_planes
from aerolign.orientation.records import IMAGE_TIE, REFERENCE_TIE
from aerolign.prepare.coverage import Coverage
from aerolign.prepare.layout import Layout
from aerolign.prepare.surface import cell_for_density
from aerolign.quality.block import judge_block, judge_image, left_out_image
from aerolign.settings.stages import CoarseSettings


def store_features(own: BlockImage, features: Path, outcome: Path) -> None:
    """Find a photograph's features. A satellite image gets none."""
    image, found = own.metadata, NO_FEATURES
    if image and isinstance(image.sensor, FrameCamera):
        with direct_view(image, max(max(image.size) // MOST_CELLS, 1)) as view:
            found = find_features(view, image.sensor, image.pixel_m)
    write_arrays(features, **found._asdict())
    write_json(outcome, {"fault": None})


def store_no_features(fault: Fault, features: Path, outcome: Path) -> None:
    """Record why a photograph has no features, so that its neighbours go on."""
    write_arrays(features, **NO_FEATURES._asdict())
    write_json(outcome, {"fault": fault})


def orient_block_image(
    cloud: CloudMetadata,
    coverage: Coverage,
    images: list[BlockImage],
    features: list[Path],
    outcome: dict[str, Any],
    edges: list[Path],
    slopes: list[Path],
    samples: list[Path],
    box: Box,
    coarse: CoarseSettings,
    oriented: Path,
    ties: Path,
) -> None:
    """The first of the `images`, with the help of the others. All are usable."""
    if outcome["fault"]:
        return keep_start(images, typed(Fault, outcome["fault"]), oriented, ties)
    image, land = images[0].metadata, read_edges(samples, box, SAMPLE)
    assert image
    stations = [
        Station(each.sensor, each.prior, each.sensor, np.zeros(0, REFERENCE_TIE))
        for _, each, _ in images
        if each and each.prior and isinstance(each.sensor, FrameCamera)
    ]
    found = [Features(**read_arrays(path)) for path in features]  # type: ignore[arg-type]
    pairs = tie_to_neighbours(found, [each.camera for each in stations])
    cameras = settled(stations, pairs, land)
    detail = Detail(image.pixel_m, cell_for_density(coverage.density_in(box), cloud.spacing_m))
    kinds = [read_edges(paths, box, EDGE) for paths in (edges, slopes)]
    with direct_view(image, max(int(FINEST_CELL_M / image.pixel_m), 1)) as view:
        view = view._replace(sensor=cameras[0]) if cameras else view
        own = orient_image(view, image.size, kinds[0], kinds[1], detail, coarse, bool(len(pairs)))
    if len(pairs) and isinstance(own.sensor, FrameCamera):
        tied = stations[0]._replace(camera=own.sensor, ties=own.ties)
        others = [s._replace(camera=c) for s, c in zip(stations[1:], cameras[1:], strict=True)]
        pairs = with_planes([tied, *others], pairs, land)
    ground = land[~land["roof"] & image.box.holds(land["x"], land["y"])]
    record: dict[str, Any] = {key: getattr(own, key) for key in ("sensor", "evidence", "physical")}
    record["ground_m"] = float(np.median(ground["z"])) if len(ground) else coverage.ground_m
    write_json(oriented, record | {"stems": [each.stem for each in images], "fault": None})
    return write_arrays(ties, reference=own.ties, pairs=pairs)


def keep_start(images: list[BlockImage], fault: Fault, oriented: Path, ties: Path) -> None:
    """Record why the first of the `images` was not oriented, so that the others go on."""
    stem, image, _ = images[0]
    assert image
    write_json(oriented, {"sensor": image.sensor, "evidence": {}, "stems": [stem], "fault": fault})
    write_arrays(ties, reference=np.zeros(0, REFERENCE_TIE), pairs=np.zeros(0, IMAGE_TIE))


def adjust_block(
    cloud: CloudMetadata,
    layout: Layout,
    images: list[BlockImage],
    oriented: list[Path],
    ties: list[Path],
    folder: Path,
    candidate: Path,
    verdict: Path,
) -> None:
    """`oriented` and `ties` are those of the usable images. Writes both also after a refusal."""
    for outdated in ("registration.json", "report.html", "layers.qlr"):
        discard(folder / outdated)
    usable = {each.stem: each.metadata for each in images if each.metadata}
    numbers, records = {stem: n for n, stem in enumerate(usable)}, list(map(read_json, oriented))
    own, shared = [], {}
    for record, arrays in zip(records, map(read_arrays, ties), strict=True):
        own.append(typed(Oriented, record)._replace(ties=arrays["reference"]))
        pairs = arrays["pairs"]
        pairs["images"] = np.array([numbers[stem] for stem in record["stems"]])[pairs["images"]]
        for first, second in np.unique(pairs["images"], axis=0).tolist():
            # Both photographs of a pair may have matched it. One with edges knows its planes best.
            if (key := frozenset((first, second))) not in shared or own[-1].physical:
                shared[key] = pairs[pairs["images"][:, 1] == second]
    placed = place_images(list(usable.values()), own, joined(list(shared.values()), IMAGE_TIE))
    verdicts = {each.stem: left_out_image(each.fault) for each in images if each.fault}
    results = {}
    for (stem, image), each, record in zip(usable.items(), placed, records, strict=True):
        if record["fault"]:
            verdicts[stem] = left_out_image(typed(Fault, record["fault"]))
            continue
        sensor, found = judge_image(image, each, layout.box, record["ground_m"], list(usable))
        verdicts[stem] = found | {"evidence": record["evidence"]}
        results[stem] = image, sensor
    write_json(verdict, judge_block({each.stem: verdicts[each.stem] for each in images}))
    write_json(candidate, block_record(cloud, results))
