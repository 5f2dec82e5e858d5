"""Building candidates in the image, by mean shift (Nguyen et al. 2020, III-A2)."""

import cv2
import numpy as np

from aerolign.core.grid import Box, Grid, Raster
from aerolign.core.gridding import groups_of
from aerolign.core.outlines import Outline, outline_of
from aerolign.settings.stages import SegmentSettings

LEVELS = 2.55  # 8-bit levels to a unit of L*, a* and b* alike, so that distances stay true
HOUSE_SIDE_M = 12.0  # stands in where the LiDAR shows no building
BANDWIDTH_SHARE = 0.6  # of the standard deviation of the colours
LINK_SHARE = 0.15  # of the bandwidth: neighbours whose modes are closer share a segment
FURTHER_BANDWIDTHS = 0.5, 1.6  # no one bandwidth suits both dull roofs and cluttered ones
RADIUS = 3  # cells; segmentation_cell_m ties this to the size of a roof


def segmentation_cell_m(pixel_m: float, lidar_areas_m2: np.ndarray) -> float:
    """The cell at which to segment: a typical roof is 16 across, and its texture averages out."""
    return max(pixel_m, float(np.clip(_typical_side_m(lidar_areas_m2) / 16, 0.7, 1.0)))


def segment_buildings(
    image: Raster, core: Box, settings: SegmentSettings, lidar_areas_m2: np.ndarray
) -> tuple[list[Outline], float]:
    """The roof-like segments whose centre lies in `core`, and the bandwidth that made them.

    `image` is (rows, cols, 4) uint8 RGBA, with a margin around `core` as wide as a building.
    """
    valid = image.values[..., 3] > 0
    lab = _to_lab(image.values[..., :3])
    cells_across = _typical_side_m(lidar_areas_m2) / image.grid.cell_m
    bandwidth = settings.bandwidth or _choose_bandwidth(
        lab[::4, ::4][valid[::4, ::4]], cells_across
    )
    least_cells = settings.min_area_m2 / image.grid.cell_m**2

    def segments(factor: float) -> list[Outline]:
        labels = _mean_shift(lab, valid, factor * bandwidth, least_cells)
        return _outlines(labels, image.grid, core, settings)

    outlines = segments(1)
    for factor in FURTHER_BANDWIDTHS if settings.further_bandwidths else ():
        outlines += [outline._replace(is_alternative=True) for outline in segments(factor)]
    return outlines, bandwidth


def _typical_side_m(lidar_areas_m2: np.ndarray) -> float:
    return float(np.sqrt(np.median(lidar_areas_m2))) if len(lidar_areas_m2) else HOUSE_SIDE_M


def _to_lab(rgb: np.ndarray) -> np.ndarray:
    lab = cv2.cvtColor(np.ascontiguousarray(rgb), cv2.COLOR_RGB2Lab)
    chroma = np.clip(np.rint((np.arange(256) - 128) * LEVELS + 128), 0, 255)
    return cv2.LUT(lab, np.dstack([np.arange(256), chroma, chroma]).astype(np.uint8))


def _choose_bandwidth(colours: np.ndarray, cells_across: float) -> float:
    """A share of the spread of (n, 3) colours; larger where a roof is wide enough to vary."""
    spread = float(np.linalg.norm(colours.std(0))) / LEVELS if len(colours) else 0.0
    return float(np.clip(BANDWIDTH_SHARE * spread * (cells_across / 16) ** 0.25, 2, 15))


def _mean_shift(
    lab: np.ndarray, valid: np.ndarray, bandwidth: float, least_cells: float
) -> np.ndarray:
    """(rows, cols) segment labels, 0 for none (Comaniciu and Meer 2002)."""
    stop = (cv2.TERM_CRITERIA_MAX_ITER | cv2.TERM_CRITERIA_EPS, 5, 1)
    modes = cv2.pyrMeanShiftFiltering(lab, RADIUS, bandwidth * LEVELS, maxLevel=0, termcrit=stop)

    # Cells on the even places of a lattice and links between them make this a labelling.
    rows, cols = valid.shape
    lattice = np.zeros((2 * rows - 1, 2 * cols - 1), np.uint8)
    lattice[::2, ::2] = valid
    most = (LINK_SHARE * bandwidth * LEVELS) ** 2
    lattice[1::2, ::2] = _squared_distance(modes[1:], modes[:-1]) <= most
    lattice[::2, 1::2] = _squared_distance(modes[:, 1:], modes[:, :-1]) <= most
    labels = cv2.connectedComponents(lattice, connectivity=4)[1][::2, ::2]
    counts = np.bincount(labels.ravel())
    # The mixed cells along a straight edge share a colour, but are only one cell wide.
    corner = labels[1:, 1:]
    wide = (corner == labels[:-1, 1:]) & (corner == labels[1:, :-1]) & (corner == labels[:-1, :-1])
    solid = (counts >= least_cells / 2) & (np.bincount(corner[wide], minlength=len(counts)) > 0)
    return _absorb_fringes(np.where(solid[labels], labels, 0), modes, valid)


def _squared_distance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    difference = np.subtract(a, b, dtype=np.float32)
    return np.einsum("...c,...c->...", difference, difference)


def _absorb_fringes(labels: np.ndarray, modes: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Give each loose cell to the adjacent segment nearest in colour.

    Cells on an edge mix two colours and join neither side, which would leave every roof small.
    """
    row, col = np.nonzero((labels == 0) & valid)
    colours, least = modes[row, col], np.full(len(row), np.inf, np.float32)
    chosen = np.zeros(len(row), labels.dtype)
    for down, across in ((-1, 0), (1, 0), (0, -1), (0, 1)):
        beside = (row + down).clip(0, len(labels) - 1), (col + across).clip(0, labels.shape[1] - 1)
        label, distance = labels[beside], _squared_distance(modes[beside], colours)
        better = (label > 0) & (distance < least)
        chosen[better], least[better] = label[better], distance[better]
    labels[row, col] = chosen
    return labels


def _outlines(
    labels: np.ndarray, grid: Grid, core: Box, settings: SegmentSettings
) -> list[Outline]:
    """The segments that pass the tests of area and of filling."""
    # Only a cell that ends both a row and a column of its segment can touch the hull.
    ends = [
        (labels != np.roll(labels, 1, axis)) | (labels != np.roll(labels, -1, axis))
        for axis in (0, 1)
    ]
    counts = np.bincount(labels.ravel())
    sums = (np.bincount(labels.ravel(), index.ravel()) for index in np.indices(labels.shape, float))
    centres_m = grid.xy(*(each / np.maximum(counts, 1) for each in sums))
    areas_m2 = counts * grid.cell_m**2
    wanted = (areas_m2 >= settings.min_area_m2) & (areas_m2 <= settings.max_area_m2)
    wanted &= core.holds(*centres_m.T)
    # The border cuts off whatever touches it, so its area and centre are unknown.
    wanted[0] = wanted[labels[[0, -1]]] = wanted[labels[:, [0, -1]]] = False
    cells, outlines = np.argwhere(ends[0] & ends[1] & wanted[labels]), []
    own, corners_m = labels[*cells.T], grid.corners(cells).reshape(-1, 4, 2)
    for members in groups_of(own):
        label = own[members[0]]
        outline = outline_of(corners_m[members].reshape(-1, 2), float(areas_m2[label]))
        outlines.append(outline._replace(centre_m=centres_m[label]))
    return [outline for outline in outlines if outline.filling >= settings.min_filling]
