"""All that depends on `fine.measure`. The Snakefile reads this, so it imports little."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from aerolign.core.edges import FINEST_CELL_M
from aerolign.core.grid import Box
from aerolign.edges.records import POSE
from aerolign.models.camera import decompose
from aerolign.models.correction import Correction
from aerolign.models.fields import ShiftLeanField
from aerolign.models.global_model import GlobalModel
from aerolign.models.poses import PoseField

if TYPE_CHECKING:
    from aerolign.models.view import View
    from aerolign.nguyen2020.repairs.patch_pose import PatchLidar
    from aerolign.nguyen2020.repairs.pose import PoseFit
    from aerolign.settings.stages import FineSettings, PatchPoseSettings, SuperResolutionSettings


class PatchJob(NamedTuple):
    """What a patch's job has. The last five work only with the estimator's own `settings`."""

    box: Box
    view: "View"
    model: GlobalModel
    lidar_in: Callable[[Box], "PatchLidar"]
    fine: "FineSettings | None"
    repairs: "PatchPoseSettings | None"
    superres: "SuperResolutionSettings | None"
    keep: Callable[["PoseFit"], None]  # writes its images and its trace


class Estimator(Protocol):
    """Ties are measured whatever the estimator, since they judge every result."""

    settings: tuple[str, ...]  # groups that its patch jobs get, along with the points
    minutes_a_patch: float  # roughly, on one core
    batch: int  # patches in a job of `aerolign run`: enough to outweigh the start of Python
    patch_range_m: tuple[float, float]
    relief_share: float | None  # of the banks and mounds that leans; None leaves it to the ties
    takes_physical_model: bool  # a raw image's own few numbers may be the whole correction

    def is_bounded(self, bounded_patches: bool) -> bool:
        """Whether its patches and pixels keep to the sizes that suit it."""

    def start_from(self, model: GlobalModel) -> GlobalModel:
        """The global model as the patches are to see it."""

    def fit_patch(self, patch: PatchJob) -> np.ndarray:
        """The patch's POSE record, or none."""

    def join(
        self, fields: ShiftLeanField, poses: np.ndarray, boxes: np.ndarray, above_terrain: bool
    ) -> Correction | None:
        """From the ties' fields, POSE records and every patch's box. None if nothing was found."""

    def decimation(self, pixel_m: float, bounded_patches: bool) -> int:
        """How many of the image's pixels make the side of one in the working copy."""
        factor = max(int(FINEST_CELL_M / pixel_m + 1e-6), 1)
        return factor if self.is_bounded(bounded_patches) else 1

    def patch_size_m(
        self, patch_px: tuple[int, int], pixel_m: float, bounded_patches: bool
    ) -> np.ndarray:
        """(2,) width and height."""
        size_m = np.array(patch_px) * pixel_m
        return size_m.clip(*self.patch_range_m) if self.is_bounded(bounded_patches) else size_m


class EdgeFields(Estimator):
    """The fields that the ties give are the result."""

    settings, minutes_a_patch, relief_share = (), 0.002, None
    takes_physical_model, batch = True, 32
    patch_range_m = 48, 200  # holds four ties' cells, and keeps a patch's status local

    def is_bounded(self, bounded_patches: bool) -> bool:
        return True

    def start_from(self, model: GlobalModel) -> GlobalModel:
        return model._replace(sensor=model.coarse, camera=None)  # the fields correct a camera too

    def fit_patch(self, patch: PatchJob) -> np.ndarray:
        return np.zeros(0, POSE)

    def join(
        self, fields: ShiftLeanField, poses: np.ndarray, boxes: np.ndarray, above_terrain: bool
    ) -> Correction:
        return fields


class PatchPoses(Estimator):
    """A camera pose for each patch, as published: by MI, NCMI or a researcher's own measure."""

    settings, minutes_a_patch, relief_share = ("fine", "poses", "superres", "exclude"), 0.1, 1
    takes_physical_model, batch = False, 4
    patch_range_m = 75, 150  # holds a few buildings, and has about one lean

    def is_bounded(self, bounded_patches: bool) -> bool:
        return bounded_patches

    def start_from(self, model: GlobalModel) -> GlobalModel:
        return model

    def fit_patch(self, patch: PatchJob) -> np.ndarray:
        from aerolign.nguyen2020.repairs.patch_pose import POINT_MARGIN_M, fit_patch_pose

        fine, repairs, superres = patch.fine, patch.repairs, patch.superres
        assert fine and repairs and superres
        lidar = patch.lidar_in(patch.box.grown(POINT_MARGIN_M))
        fit = fit_patch_pose(patch.view, patch.model, lidar, patch.box, fine, repairs, superres)
        if fit is None:
            return np.zeros(0, POSE)
        if fine.keep_patches:
            patch.keep(fit)
        measures = fit.measure_before, fit.measure_after, fit.mi_before, fit.mi_after
        evaluations = len(fit.trace.objective)
        return np.array([(0, decompose(fit.matrix), *measures, evaluations, fit.weight)], POSE)

    def join(
        self, fields: ShiftLeanField, poses: np.ndarray, boxes: np.ndarray, above_terrain: bool
    ) -> Correction | None:
        if not len(poses):
            return None
        centres_m = (boxes[:, :2] + boxes[:, 2:])[poses["patch"]] / 2
        terrain = fields.terrain if above_terrain else None
        return PoseField(centres_m, poses["pose"], poses["pose_weight"], terrain)


class _Estimators(dict[str, Estimator]):
    def __missing__(self, measure: str) -> Estimator:
        return PatchPoses()  # for `module:function`, which this does not import


ESTIMATORS = _Estimators(edges=EdgeFields(), mi=PatchPoses(), ncmi=PatchPoses())
