"""Section III-A2: building candidates in the image, by mean shift."""

import cv2
import numpy as np
from numpy.typing import ArrayLike

from aerolign.core.grid import Box, Grid, Raster
from aerolign.core.gridding import groups_of
from aerolign.core.outlines import Outline, outline_of
from aerolign.nguyen2020.arguments import opaque_rgba, require_positive
from aerolign.nguyen2020.lidar_buildings import Candidates
from aerolign.settings.stages import SegmentSettings

LEVELS = 2.55  # 8-bit levels to a unit of L*, a* and b* alike, so that distances stay true
HOUSE_SIDE_M = 12.0  # stands in where the LiDAR shows no building
BANDWIDTH_SHARE = 0.6  # of the standard deviation of the colours
LINK_SHARE = 0.15  # of the bandwidth: neighbours whose modes are closer share a segment
RADIUS = 3  # cells; segmentation_cell_m ties this to the size of a roof


def segment_buildings(
    image: ArrayLike,
    pixel_m: float,
    *,
    bandwidth: float | None = None,
    min_area_m2: float = 20.0,
    max_area_m2: float = 2000.0,
    min_filling: float = 0.5,
) -> Candidates:
    """Find roof-like segments in an image by mean shift in L*a*b* (section III-A2).

    A segment is kept if it has a building's area, fills enough of its minimal bounding rectangle
    (equation 1), and does not touch the border. Pixels finer than 0.75 m are averaged to that size.

    Parameters
    ----------
    image : (rows, cols) or (rows, cols, 3) array of uint8
        Grey or RGB.
    pixel_m : float
        The side of a pixel on the ground.
    bandwidth : float, optional
        The radius of the mean shift in L*a*b* units. By default it follows the colours' spread.
    min_area_m2, max_area_m2 : float
        The areas of the smallest and the largest segment.
    min_filling : float
        The least share of its rectangle that a segment covers.

    Returns
    -------
    centres_px : (m, 2) array
        (col, row) of each segment.
    areas_m2 : (m,) array
    directions_deg : (m,) array
        Of the rectangle's long side, anticlockwise from the image's right, below 180.
    hulls_px : list of (k, 2) arrays
        The corners of its convex hull.

    Raises
    ------
    ValueError
        If the image has another shape or type, or an option is out of its range.

    Examples
    --------
    >>> image = np.full((100, 100, 3), (70, 110, 60), np.uint8)
    >>> image[40:50, 20:40] = 170, 70, 50
    >>> centres_px, areas_m2, _, _ = segment_buildings(image, pixel_m=1.0)
    >>> centres_px.tolist(), areas_m2.tolist()
    ([[30.0, 45.0]], [200.0])
    """
    rgba, no_areas = opaque_rgba(image), np.zeros(0)
    require_positive(pixel_m=pixel_m)
    settings = SegmentSettings(
        bandwidth=bandwidth,
        min_area_m2=min_area_m2,
        max_area_m2=max_area_m2,
        min_filling=min_filling,
    )
    cell_m = segmentation_cell_m(pixel_m, no_areas)
    if min(rgba.shape[:2]) * pixel_m < 3 * cell_m:
        raise ValueError(f"image is too small to show a roof, with pixels of {pixel_m} m.")
    scale = pixel_m / cell_m
    rgba = cv2.resize(rgba, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    raster = Raster(Grid(0, 0, cell_m, *rgba.shape[:2]), rgba)
    bandwidth = bandwidth or choose_bandwidth(raster, no_areas)
    found = roof_segments(raster, raster.grid.box, bandwidth, settings)
    return (
        np.reshape([one.centre_m for one in found], (-1, 2)) / (pixel_m, -pixel_m),
        np.array([one.area_m2 for one in found]),
        np.array([one.direction_deg for one in found]),
        [one.ring_m / (pixel_m, -pixel_m) for one in found],
    )


def segmentation_cell_m(pixel_m: float, lidar_areas_m2: np.ndarray) -> float:
    """The cell at which to segment, from the (n,) areas of the LiDAR's buildings.

    A typical roof is 16 cells across, so that its texture averages out.
    """
    return max(pixel_m, float(np.clip(_typical_side_m(lidar_areas_m2) / 16, 0.7, 1.0)))


def choose_bandwidth(image: Raster, lidar_areas_m2: np.ndarray) -> float:
    """A share of the spread of an RGBA image's colours; larger where a roof is wide enough to vary.

    This takes the place of the paper's operator.
    """
    thinned = image.values[::4, ::4]
    colours = _to_lab(thinned[..., :3])[thinned[..., 3] > 0]
    spread = float(np.linalg.norm(colours.std(0))) / LEVELS if len(colours) else 0.0
    cells_across = _typical_side_m(lidar_areas_m2) / image.grid.cell_m
    return float(np.clip(BANDWIDTH_SHARE * spread * (cells_across / 16) ** 0.25, 2, 15))


def roof_segments(
    image: Raster, core: Box, bandwidth: float, settings: SegmentSettings
) -> list[Outline]:
    """The roof-like segments whose centre lies in `core`.

    `image` is (rows, cols, 4) uint8 RGBA, with a margin around `core` as wide as a building.
    """
    lab, valid = _to_lab(image.values[..., :3]), image.values[..., 3] > 0
    labels = _mean_shift(lab, valid, bandwidth, settings.min_area_m2 / image.grid.cell_m**2)
    return _outlines(labels, image.grid, core, settings)


def _typical_side_m(lidar_areas_m2: np.ndarray) -> float:
    return float(np.sqrt(np.median(lidar_areas_m2))) if len(lidar_areas_m2) else HOUSE_SIDE_M


def _to_lab(rgb: np.ndarray) -> np.ndarray:
    lab = cv2.cvtColor(np.ascontiguousarray(rgb), cv2.COLOR_RGB2Lab)
    chroma = np.clip(np.rint((np.arange(256) - 128) * LEVELS + 128), 0, 255)
    return cv2.LUT(lab, np.dstack([np.arange(256), chroma, chroma]).astype(np.uint8))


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
    """The segments that pass the tests of area and of filling (equation 1)."""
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
