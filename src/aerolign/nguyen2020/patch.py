"""Section III-B2: a patch's z- and i-images at any pose, and their similarity to the image."""

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from aerolign.core.gridding import square
from aerolign.models.camera import project
from aerolign.models.rational import RationalSensor
from aerolign.nguyen2020.information import mi_of_bins, ncmi_of_bins, quantise, value_range
from aerolign.nguyen2020.own_measure import OwnMeasure
from aerolign.nguyen2020.superres import datum_of, highest_points, propagate
from aerolign.settings.stages import SuperResolutionSettings

LEAST_SAMPLES = 1000  # about one for each bin of MI's joint histogram
LEAST_RELIEF_M = 2.0  # keeps the steps in lean small where the patch is flat
HIDDEN_BELOW_M = 2.0  # more than a roof's slope drops between points, less than a storey


class TooFewSamplesError(ValueError):
    """The points and the image share too little for a histogram."""


class PatchPoints(NamedTuple):
    """psi_t: the LiDAR of a patch and its margin."""

    xyz_m: np.ndarray  # (n, 3), with the heights that the pose acts on
    intensity: np.ndarray  # (n,)
    usable: np.ndarray  # (n,) whether the measure counts it


class Window(NamedTuple):
    """u_t: a part of the image."""

    rgba: np.ndarray  # (rows, cols, 4)
    origin_px: np.ndarray  # (col, row) of its top-left corner
    margin_px: int = 0  # around the patch, for a scan to reach into


class LidarImages(NamedTuple):
    """Both have the window's shape."""

    levels: np.ndarray  # the i-image, from 0 to 255
    heights_m: np.ndarray  # the z-image, above the lowest ground; or empty, if it is not needed


def camera_moves(matrix: np.ndarray, xyz_m: np.ndarray) -> np.ndarray:
    """(4, 3, 4) changes of a camera that each move the (n, 3) points by about a pixel.

    Over one patch, position and angle are nearly interchangeable, and amount to little more than
    a shift and a lean. Lean follows height and not the camera's own axis, which an orthophoto
    leaves to chance.
    """
    centre_m = xyz_m.mean(0)
    depth = matrix[2] @ np.append(centre_m, 1)
    height = np.array([0, 0, 1, -centre_m[2]]) / max(xyz_m[:, 2].std(), LEAST_RELIEF_M)
    moves = np.zeros((4, 3, 4))
    moves[0, 0] = moves[1, 1] = matrix[2]
    moves[2, 0] = moves[3, 1] = depth * height
    return moves


class Patch:
    """The points and the image of one patch. A pose theta is a (4,) step of `camera_moves`."""

    def __init__(
        self,
        points: PatchPoints,
        window: Window,
        start: np.ndarray,
        superres: SuperResolutionSettings,
    ) -> None:
        """`start` is the (3, 4) camera of the step zero. Raises TooFewSamplesError."""
        self.points, self.start, self.superres = points, start, superres
        self.rgb, self.valid = window.rgba[..., :3], window.rgba[..., 3] > 0
        pixels = project(start, points.xyz_m) - window.origin_px
        inside = ((pixels >= 0) & (pixels < self.valid.shape[::-1])).all(1)
        self.sample = inside & points.usable  # the points that give the ranges of values
        if min(self.sample.sum(), self.valid.sum()) < LEAST_SAMPLES:
            raise TooFewSamplesError(
                f"A pose needs {LEAST_SAMPLES} pixels and as many points on them. The image has "
                f"{self.valid.sum()} pixels, and the camera puts {self.sample.sum()} points there."
            )
        self.moves = camera_moves(start, points.xyz_m[self.sample])
        centre_m = points.xyz_m[self.sample].mean(0)
        self.pixel_m = RationalSensor.from_matrix(start).pixel_size_m(centre_m)
        self.spacing_px = (self.valid.size / inside.sum()) ** 0.5
        homogeneous = np.column_stack([points.xyz_m, np.ones(len(pixels))])
        self._lever = homogeneous @ self.moves[2, 0] / (homogeneous @ start[2])
        self._col, self._row = pixels.T.copy()
        self._z_m = points.xyz_m[:, 2].copy()
        self.datum_m = datum_of(self._z_m[inside])
        self.heights_m = (self._z_m - self.datum_m).astype(np.float32)
        self.height_range_m = value_range(self.heights_m[self.sample])
        # The paper's weight of the L1 term is for intensities from 0 to 255.
        limits = value_range(points.intensity[self.sample])
        self.levels = quantise(points.intensity, 256, limits).astype(np.float32)
        grey = self.rgb.mean(-1)
        self.image_bins = quantise(grey, limits=value_range(grey[self.valid]))

    def camera(self, step: np.ndarray) -> np.ndarray:
        """The (3, 4) camera of a step."""
        return self.start + np.tensordot(step, self.moves, 1)

    def images(self, step: np.ndarray, *, with_heights: bool = True) -> LidarImages:
        """f_SR(theta, psi_t) of equations 7 and 8: the points, projected and super-resolved."""
        top, seen = self.transfer(step)
        levels = self.dense(self.levels.take(top), seen, "levels")
        if not with_heights:
            return LidarImages(levels, np.zeros(0))
        return LidarImages(levels, self.dense(self.heights_m.take(top), seen, "heights_m"))

    def transfer(self, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Equation 4: the index of each pixel's point, and which pixels have one that is seen.

        Ground that shows between the points of a leaning roof would favour too little lean.
        """
        col = self._col + (step[0] + step[2] * self._lever)
        row = self._row + (step[1] + step[3] * self._lever)
        top = highest_points(np.stack([col, row], 1), self._z_m, self.valid.shape)
        top_m = np.where(top >= 0, self.heights_m.take(top), np.float32(-1e9))
        cover_m = cv2.morphologyEx(top_m, cv2.MORPH_CLOSE, square(max(round(self.spacing_px), 1)))
        return top, (top >= 0) & (top_m > cover_m - HIDDEN_BELOW_M)

    def dense(self, sparse: np.ndarray, seen: np.ndarray, band: str) -> np.ndarray:
        """Equation 5, for the `band` of LidarImages that has this name."""
        return propagate(sparse, seen, self.superres)


class Comparison:
    """MI (equation 7) or NCMI (8) over one set of pixels, so that poses can be compared.

    Its gain is the measure less `floor`, the value for images that are unrelated.
    """

    cells: np.ndarray | None = None

    def __init__(self, patch: Patch, counted: np.ndarray, measure: str) -> None:
        """`counted` marks the window's pixels to compare, and `measure` is "mi" or "ncmi"."""
        self.patch, self.places = patch, np.flatnonzero(counted)
        self.with_heights = measure != "mi"
        self.floor = 1 if measure == "ncmi" else 0

    def gain(self, step: np.ndarray) -> float:
        """With the LiDAR's images made afresh for this pose."""
        return self.gain_of(self.patch.images(step, with_heights=self.with_heights))(self.places)

    def gain_of(self, images: LidarImages) -> Callable[[np.ndarray], float]:
        """The gain as a function of the image's flat indices that `places` are to meet."""
        levels, image = self.level_bins(images.levels.take(self.places)), self.patch.image_bins
        if not self.with_heights:
            return lambda places: mi_of_bins(levels, image.take(places), self.cells)
        heights = self.height_bins(images.heights_m.take(self.places))
        return lambda places: ncmi_of_bins(levels, heights, image.take(places), self.cells) - 1

    def level_bins(self, levels: np.ndarray) -> np.ndarray:
        return quantise(levels, limits=(0, 256))

    def height_bins(self, heights_m: np.ndarray) -> np.ndarray:
        return quantise(heights_m, limits=self.patch.height_range_m)


class OwnComparison(Comparison):
    """A researcher's function in place of MI or NCMI. It sees whole images, and a mask."""

    def __init__(self, patch: Patch, counted: np.ndarray, measure: OwnMeasure) -> None:
        super().__init__(patch, np.ones_like(counted), "own")
        self.counted, self.measure = counted, measure

    def gain_of(self, images: LidarImages) -> Callable[[np.ndarray], float]:
        colours = self.patch.rgb.reshape(-1, 3)

        def gain(places: np.ndarray) -> float:
            image = colours.take(places, 0).reshape(self.patch.rgb.shape)
            # It gets copies, as it may write into them.
            i_image, z_image, mask = (each.copy() for each in (*images, self.counted))
            return self.measure(i_image, z_image, image, mask)

        return gain
