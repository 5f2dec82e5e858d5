"""Repairs to a patch's images and histograms: `poses.warm_start`, `colour`, `local_histograms`."""

import cv2
import numpy as np

from aerolign.core.gridding import fill_nearest
from aerolign.nguyen2020.information import equalise, quantise
from aerolign.nguyen2020.patch import Comparison, LidarImages, Patch
from aerolign.nguyen2020.superres import refine

WARM_ITERATIONS = 10  # from local means, FISTA only has to smooth
# Neighbouring pixels are alike, so a ninth of a patch fills few bins. With more, chance decides.
_CELLS, _LEVEL_BINS, _HEIGHT_BINS, _HUE_BINS = 3, 8, 3, 5
_MOST_SAMPLES = 40_000
_TWO_STOREYS_M = 6.0  # the least range of heights, so that flat land is not cut into bins


class WarmPatch(Patch):
    """Starts FISTA from local means and from `near`, the images of a pose close by, once set."""

    near: LidarImages | None = None

    def dense(self, sparse: np.ndarray, seen: np.ndarray, band: str) -> np.ndarray:
        if self.near is None:
            return super().dense(sparse, seen, band)
        # Where points are in reach they alone count, or the images would cling to the other pose.
        window, weight = (2 * round(self.spacing_px / 2) + 1,) * 2, seen.astype(np.float32)
        total, count = (cv2.blur(each, window) for each in (sparse * weight, weight))
        initial = np.where(seen, sparse, (total + 1e-4 * getattr(self.near, band)) / (count + 1e-4))
        return refine(initial, seen, min(WARM_ITERATIONS, self.superres.iterations), self.superres)


def equalise_bins(patch: Patch) -> None:
    """Give the patch equally full bins of intensity and of grey, in place of equally wide ones."""
    intensity, grey = patch.points.intensity, patch.rgb.mean(-1)
    patch.levels = equalise(intensity, 256, intensity[patch.sample]).astype(np.float32)
    patch.image_bins = equalise(grey, _LEVEL_BINS, grey[patch.valid])


def add_colour_bins(patch: Patch) -> None:
    """Split each bin of grey by two ratios of colours.

    By grey alone, a dark roof is taken for its shadow. Ratios of colours change little in shade.
    """
    red, green, blue = np.moveaxis(np.log(patch.rgb + np.float32(20)), -1, 0)  # 20 damps the noise
    for hue in (green - (red + blue) / 2, red - blue):
        patch.image_bins = patch.image_bins * _HUE_BINS + equalise(hue, _HUE_BINS, hue[patch.valid])


def usable_pixels(patch: Patch, step: np.ndarray) -> np.ndarray:
    """Which of the window's pixels show no excluded ground, with the pose `step`."""
    if patch.points.usable.all():
        return patch.valid
    top, gap_px = fill_nearest(*patch.transfer(step))
    return patch.valid & patch.points.usable[top] & (gap_px < 2 * patch.spacing_px + 1)


class LocalComparison(Comparison):
    """Entropies are means over the ninths of the patch, each with a few bins.

    What a roof of some intensity looks like changes from street to street.
    """

    def __init__(self, patch: Patch, counted: np.ndarray, measure: str) -> None:
        super().__init__(patch, counted, measure)
        self.places = np.sort(np.random.default_rng(0).permutation(self.places)[:_MOST_SAMPLES])
        row, col = (
            (each - each.min()) * _CELLS // (np.ptp(each) + 1)
            for each in np.divmod(self.places, counted.shape[1])
        )
        self.cells = row * _CELLS + col

    def level_bins(self, levels: np.ndarray) -> np.ndarray:
        return quantise(levels, _LEVEL_BINS, (0, 256))

    def height_bins(self, heights_m: np.ndarray) -> np.ndarray:
        # The root keeps low houses apart from the ground where there are towers too.
        roots = 0, max(self.patch.height_range_m[1], _TWO_STOREYS_M) ** 0.5
        return quantise(np.sqrt(heights_m.clip(0)), _HEIGHT_BINS, roots)
