"""All that depends on `fine.measure`. The Snakefile reads this, so it imports little."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from aerolign.core.edges import FINEST_CELL_M
from aerolign.core.grid import Box
from aerolign.fine.records import POSE
from aerolign.models.correction import Correction
from aerolign.models.fields import ShiftLeanField
from aerolign.models.global_model import GlobalModel
from aerolign.models.poses import PoseField

if TYPE_CHECKING:
    from aerolign.models.view import View
    from aerolign.settings.stages import FineSettings, SuperResolutionSettings


class PatchJob(NamedTuple):
    """What a patch's job has. The last three come only with the estimator's own `settings`."""

    box: Box
    view: "View"
    model: GlobalModel
    points_in: Callable[[Box], np.ndarray]
    fine: "FineSettings | None"
    superres: "SuperResolutionSettings | None"


class Estimator(Protocol):
    """Ties are measured whatever the estimator, since they judge every result."""

    settings: tuple[str, ...]  # groups that its patch jobs get, along with the points
    minutes_a_patch: float  # roughly, on one core
    finest_pixel_m: float  # the working copy is shrunk to about this
    patch_range_m: tuple[float, float]
    is_guarded: bool  # may fall back on the start, and is refused if far off

    def start_from(self, model: GlobalModel) -> GlobalModel:
        """The global model as the patches are to see it."""

    def fit_patch(self, patch: PatchJob) -> np.ndarray:
        """The patch's POSE record, or none."""

    def join(
        self, fields: ShiftLeanField, poses: np.ndarray, boxes: np.ndarray
    ) -> Correction | None:
        """From the ties' fields, POSE records and every patch's box. None if nothing was found."""

    def decimation(self, pixel_m: float) -> int:
        """Of the working copy."""
        return max(int(self.finest_pixel_m / pixel_m + 1e-6), 1)

    def patch_size_m(self, patch_px: tuple[int, int], pixel_m: float) -> np.ndarray:
        """(2,) width and height."""
        return np.clip(np.array(patch_px) * pixel_m, *self.patch_range_m)


class EdgeFields(Estimator):
    """The fields that the ties give are the result."""

    settings, minutes_a_patch, finest_pixel_m, is_guarded = (), 0.002, FINEST_CELL_M, True
    patch_range_m = 48, 200  # holds four ties' cells, and keeps a patch's status local

    def start_from(self, model: GlobalModel) -> GlobalModel:
        return model._replace(sensor=model.coarse, camera=None)  # the fields correct a camera too

    def fit_patch(self, patch: PatchJob) -> np.ndarray:
        return np.zeros(0, POSE)

    def join(self, fields: ShiftLeanField, poses: np.ndarray, boxes: np.ndarray) -> Correction:
        return fields


class PatchPoses(Estimator):
    """A camera pose for each patch, by MI or NCMI, as published."""

    settings, minutes_a_patch, finest_pixel_m, is_guarded = ("fine", "superres"), 0.5, 0, False
    patch_range_m = 0, np.inf

    def start_from(self, model: GlobalModel) -> GlobalModel:
        return model

    def fit_patch(self, patch: PatchJob) -> np.ndarray:
        from aerolign.fine.pose import POINT_MARGIN_M, fit_patch_pose

        box, view, model, points_in, fine, superres = patch
        assert fine and superres
        if model.camera is None:
            return np.zeros(0, POSE)
        view, points = view._replace(sensor=model.coarse), points_in(box.grown(POINT_MARGIN_M))
        return fit_patch_pose(view, model.camera, points, box, fine, superres)

    def join(
        self, fields: ShiftLeanField, poses: np.ndarray, boxes: np.ndarray
    ) -> Correction | None:
        centres_m = (boxes[:, :2] + boxes[:, 2:])[poses["patch"]] / 2
        return PoseField(centres_m, poses["pose"]) if len(poses) else None


ESTIMATORS: dict[str, Estimator] = {"edges": EdgeFields(), "mi": PatchPoses(), "ncmi": PatchPoses()}
