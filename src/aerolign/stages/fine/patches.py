"""The measurements of one patch, or of a batch."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from aerolign.core.edges import EXPECTED_EDGE
from aerolign.core.grid import Box
from aerolign.core.points import joined
from aerolign.edges.records import POSE, TIE
from aerolign.edges.ties import measure_ties
from aerolign.io.results.arrays import write_tables
from aerolign.io.results.stores import read_edges_by_box, stored_view
from aerolign.models.global_model import GlobalModel
from aerolign.prepare.layout import Start
from aerolign.stages.estimators import ESTIMATORS, PatchJob

if TYPE_CHECKING:
    from aerolign.nguyen2020.repairs.patch_pose import PatchLidar
    from aerolign.nguyen2020.repairs.pose import PoseFit
    from aerolign.settings.stages import FineSettings, PatchPoseSettings, SuperResolutionSettings


def register_patches(
    start: Start,
    model: GlobalModel,
    chunks: list[Path],
    edges: list[Path],
    cloud: Path,
    layout: Path,
    parts: list[Path],
    grounds: list[Path],
    patches: dict[int, Box],
    measure: str,
    records: Path,
    fine: "FineSettings | None" = None,
    poses: "PatchPoseSettings | None" = None,
    superres: "SuperResolutionSettings | None" = None,
    exclude: list[str] | None = None,
) -> None:
    """Store the patches' TIE and POSE records."""

    def lidar_in(box: Box) -> "PatchLidar":
        from aerolign.stages.fine.patch_lidar import read_patch_lidar  # too slow for jobs of edges

        return read_patch_lidar(cloud, layout, parts, grounds, exclude or [], box)

    def keep(number: int, fit: "PoseFit") -> None:
        from aerolign.stages.fine.patch_lidar import write_patch_files

        write_patch_files(records.parent / str(number), fit, start, cloud)

    view, ties, found = stored_view(chunks, start.decimation, model.sensor), [], []
    by_patch = read_edges_by_box(edges, patches.values(), EXPECTED_EDGE)
    for (number, box), own in zip(patches.items(), by_patch, strict=True):
        ties.append(measure_ties(view, own, box, start.detail))
        job = PatchJob(box, view, model, lidar_in, fine, poses, superres, partial(keep, number))
        found.append(ESTIMATORS[measure].fit_patch(job))
        ties[-1]["patch"] = found[-1]["patch"] = number
    write_tables(records, ties=joined(ties, TIE), poses=joined(found, POSE))
