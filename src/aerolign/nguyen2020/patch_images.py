"""A patch's z- and i-images at any pose, and how well they agree with the image."""

from typing import NamedTuple

import cv2
import numpy as np

from aerolign.core.gridding import fill_nearest
from aerolign.nguyen2020.information import (
    equalise,
    mutual_information,
    ncmi,
    quantise,
    value_range,
)
from aerolign.nguyen2020.superres import datum_of, highest_points, propagate, refine
from aerolign.settings.stages import PatchPoseSettings, SuperResolutionSettings

HIDDEN_BELOW_M = 2.0  # more than a roof's slope drops between points, less than a storey
WARM_ITERATIONS = 10  # from local means, FISTA only has to smooth
# Neighbouring pixels are alike, so a ninth of a patch fills few bins. With more, chance decides.
_CELLS, _LEVEL_BINS, _HEIGHT_BINS, _HUE_BINS = 3, 8, 3, 5
_MOST_SAMPLES = 40_000
_TWO_STOREYS_M = 6.0  # the least range of heights, so that flat land is not cut into bins


class PatchPoints(NamedTuple):
    """The LiDAR of a patch and its margin."""

    xyz_m: np.ndarray  # (n, 3), with the heights that the pose acts on
    intensity: np.ndarray
    usable: np.ndarray  # (n,) whether the measure counts it


class LidarImages(NamedTuple):
    """Both have the window's shape."""

    levels: np.ndarray  # the i-image, from 0 to 255
    heights_m: np.ndarray  # the z-image, above the lowest ground; or empty, if it is not needed


class Renderer:
    """Super-resolves points into a window, wherever a pose puts them."""

    def __init__(
        self,
        points: PatchPoints,
        inside: np.ndarray,
        shape: tuple[int, int],
        superres: SuperResolutionSettings,
        repairs: PatchPoseSettings,
    ) -> None:
        """`inside` marks the points from which the ranges of height and intensity are taken."""
        self.shape, self.superres, self.repairs, self.usable = (
            shape,
            superres,
            repairs,
            points.usable,
        )
        self.z_m = points.xyz_m[:, 2].copy()
        self.datum_m = datum_of(self.z_m[inside])
        self.heights_m = (self.z_m - self.datum_m).astype(np.float32)
        self.spacing_px = (shape[0] * shape[1] / inside.sum()) ** 0.5
        counted = inside & points.usable
        self.height_range_m = value_range(self.heights_m[counted])
        # The paper's weight of the L1 term is for intensities from 0 to 255.
        if repairs.local_histograms:
            levels = equalise(points.intensity, 256, points.intensity[counted])
        else:
            levels = quantise(points.intensity, 256, value_range(points.intensity[counted]))
        self.levels = levels.astype(np.float32)

    def images(
        self, pixels: np.ndarray, *, with_heights: bool, near: LidarImages | None = None
    ) -> LidarImages:
        """For the points at (n, 2) pixels. `near`, from a pose close by, gives a warm start."""
        top, sparse_m, seen = self._transfer(pixels)
        levels = self._dense(self.levels.take(top), seen, near and near.levels)
        if not with_heights:
            return LidarImages(levels, np.zeros(0))
        return LidarImages(levels, self._dense(sparse_m, seen, near and near.heights_m))

    def counted(self, pixels: np.ndarray) -> np.ndarray:
        """Which of the window's pixels show usable points."""
        if self.usable.all():
            return np.ones(self.shape, bool)
        top, _, seen = self._transfer(pixels)
        top, gap_px = fill_nearest(top, seen)
        return self.usable[top] & (gap_px < 2 * self.spacing_px + 1)

    def _transfer(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each pixel's point and its height, and which pixels have one that the image sees.

        Ground that shows between the points of a leaning roof would favour too little lean.
        """
        top = highest_points(pixels, self.z_m, self.shape)
        heights_m, known = self.heights_m.take(top), top >= 0
        side = 2 * max(round(self.spacing_px), 1) + 1
        top_m = np.where(known, heights_m, np.float32(-1e9))
        cover_m = cv2.morphologyEx(top_m, cv2.MORPH_CLOSE, np.ones((side, side), np.uint8))
        return top, heights_m, known & (heights_m > cover_m - HIDDEN_BELOW_M)

    def _dense(self, sparse: np.ndarray, seen: np.ndarray, near: np.ndarray | None) -> np.ndarray:
        if near is None or not self.repairs.warm_start:
            return propagate(sparse, seen, self.superres)
        # Where points are in reach they alone count, or the images would cling to the other pose.
        window, weight = (2 * round(self.spacing_px / 2) + 1,) * 2, seen.astype(np.float32)
        total, count = (cv2.blur(each, window) for each in (sparse * weight, weight))
        initial = np.where(seen, sparse, (total + 1e-4 * near) / (count + 1e-4))
        return refine(initial, seen, min(WARM_ITERATIONS, self.superres.iterations), self.superres)


def image_bins(rgb: np.ndarray, valid: np.ndarray, repairs: PatchPoseSettings) -> np.ndarray:
    """(rows, cols) bins of a (rows, cols, 3) window.

    By grey alone, a dark roof is taken for its shadow. Ratios of colours change little in shade.
    """
    grey = rgb.mean(-1)
    if repairs.local_histograms:
        bins = equalise(grey, _LEVEL_BINS, grey[valid])
    else:
        bins = quantise(grey, limits=value_range(grey[valid]))
    if repairs.colour:
        red, green, blue = np.moveaxis(np.log(rgb + np.float32(20)), -1, 0)  # 20 damps the noise
        for hue in (green - (red + blue) / 2, red - blue):
            bins = bins * _HUE_BINS + equalise(hue, _HUE_BINS, hue[valid])
    return bins


class Comparison:
    """MI or NCMI over one set of pixels, so that its values at different poses compare."""

    def __init__(self, renderer: Renderer, image: np.ndarray, counted: np.ndarray) -> None:
        """`image` holds the window's bins, and `counted` marks the pixels to compare."""
        self.renderer, self.image, self.cells = renderer, image, None
        self.places = np.flatnonzero(counted)
        if renderer.repairs.local_histograms:
            # What a roof of some intensity looks like changes from street to street.
            chosen = np.random.default_rng(0).permutation(self.places)[:_MOST_SAMPLES]
            self.places = np.sort(chosen)
            row, col = (
                (each - each.min()) * _CELLS // (np.ptp(each) + 1)
                for each in np.divmod(self.places, image.shape[1])
            )
            self.cells = row * _CELLS + col

    def lidar_bins(self, images: LidarImages) -> list[np.ndarray]:
        """Of the i-image and, if there is one, of the z-image."""
        levels, *heights_m = (each.take(self.places) for each in images if each.size)
        limits_m = self.renderer.height_range_m
        if self.cells is None:
            return [
                quantise(levels, limits=(0, 256)),
                *(quantise(h, limits=limits_m) for h in heights_m),
            ]
        # The root keeps low houses apart from the ground where there are towers too.
        roots = 0, max(limits_m[1], _TWO_STOREYS_M) ** 0.5
        storeys = (quantise(np.sqrt(h.clip(0)), _HEIGHT_BINS, roots) for h in heights_m)
        return [quantise(levels, _LEVEL_BINS, (0, 256)), *storeys]

    def gain(self, lidar_bins: list[np.ndarray], places: np.ndarray | None = None) -> float:
        """MI of one LiDAR image, or NCMI - 1 of two, with the image at `places` or their own."""
        seen = self.image.take(self.places if places is None else places)
        if len(lidar_bins) == 1:
            return mutual_information(lidar_bins[0], seen, self.cells)
        return ncmi(lidar_bins[0], lidar_bins[1], seen, self.cells) - 1
