"""The adjustment of a block's images together, from which each one's fine stage starts."""

from pathlib import Path

import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.core.points import joined
from aerolign.errors import Fault
from aerolign.io.atomic import read_json, write_json
from aerolign.io.results.arrays import read_arrays
from aerolign.io.results.folders import fault_in
from aerolign.io.results.records import read_record
from aerolign.models.block import BlockPlan
from aerolign.models.global_model import GlobalModel
from aerolign.models.image import ImageMetadata
from aerolign.orientation.block import place_images
from aerolign.orientation.records import IMAGE_TIE, Oriented
from aerolign.prepare.block import Adjusted, AdjustedImage, layout_of_image
from aerolign.prepare.coverage import Coverage
from aerolign.prepare.layout import Layout, Start
from aerolign.prepare.surface import cell_for_density
from aerolign.quality.block import adjusted_model, keeps_starts
from aerolign.stages.estimators import ESTIMATORS


def adjust_block(
    cloud: CloudMetadata,
    coverage: Coverage,
    layout: Layout,
    plan: BlockPlan,
    images: list[Path],
    stems: list[str],
    oriented: list[Path],
    ties: list[Path],
    patch_px: tuple[int, int],
    guard: bool,
    adjusted: Path,
) -> None:
    """Store each image's global model and layout, or its fault.

    `images` are the surveys of all `stems`; `oriented` and `ties` are those of the plan's.
    """
    surveys = dict(zip(stems, images, strict=True))
    marks = surveys | dict(zip(plan.stems, oriented, strict=True))
    faults = {stem: fault for stem, path in marks.items() if (fault := fault_in(path))}
    metadata = [read_record(surveys[stem], ImageMetadata) for stem in plan.stems]
    own, shared = [], {}
    for n, stem in enumerate(plan.stems):
        if stem in faults:
            own.append(Oriented(metadata[n].sensor, {}))
            continue
        arrays = read_arrays(ties[n])
        own.append(read_record(oriented[n], Oriented)._replace(ties=arrays["reference"]))
        pairs = arrays["pairs"]
        pairs["images"] = np.array([n, *plan.neighbours[n]])[pairs["images"]]
        for first, second in np.unique(pairs["images"], axis=0).tolist():
            # Both photographs of a pair may have matched it. One with edges knows its planes best.
            if (key := frozenset((first, second))) not in shared or own[-1].physical:
                shared[key] = pairs[pairs["images"][:, 1] == second]
    placed, found = place_images(metadata, own, joined(list(shared.values()), IMAGE_TIE)), {}
    grounds_m = [read_json(path).get("ground_m", coverage.ground_m) for path in oriented]
    is_kept = guard and keeps_starts(metadata, placed, layout.box, grounds_m)
    for n, (stem, image) in enumerate(zip(plan.stems, metadata, strict=True)):
        if stem in faults:
            continue
        try:
            ground_m = grounds_m[n]
            model = adjusted_model(
                image, own[n], placed[n], layout.box, ground_m, plan.stems, is_kept
            )
            start = _start(image, model, ground_m, cloud, coverage)
            patch_m = ESTIMATORS["edges"].patch_size_m(patch_px, image.pixel_m, True)
            planned = layout_of_image(coverage, layout, start, image.size, patch_m)
            found[stem] = AdjustedImage(model, planned)
        except Exception as error:  # as in the image's own jobs, it stops no other
            faults[stem] = Fault.of(error)
    write_json(adjusted, Adjusted(stems, found, faults))


def place_image(adjusted: Path, stem: str, model: Path, layout: Path, start: Path) -> None:
    """Store one image's share of the adjustment, so that its jobs rerun only if that changes."""
    own = read_json(adjusted)["images"][stem]
    write_json(model, own["model"])
    write_json(layout, own["layout"])
    write_json(start, own["layout"]["start"])


def _start(
    image: ImageMetadata,
    model: GlobalModel,
    ground_m: float,
    cloud: CloudMetadata,
    coverage: Coverage,
) -> Start:
    decimation = ESTIMATORS["edges"].decimation(image.pixel_m, True)
    spacing_m = cell_for_density(coverage.density_in(image.box.grown(60)), cloud.spacing_m)
    return Start(model.sensor, image.pixel_m, decimation, ground_m, image.box.area, None, spacing_m)
