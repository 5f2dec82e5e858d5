"""A raw image's physical correction, from edges: an offset for RPCs, a pose for a photograph."""

from typing import Any

import numpy as np
from numpy.lib.recfunctions import require_fields
from scipy.special import expit

from aerolign.core.detail import Detail
from aerolign.core.edges import EXPECTED_EDGE, SLOPE, box_of, xy_of
from aerolign.core.grid import Box
from aerolign.core.points import xyz_of
from aerolign.edges.affine import translation
from aerolign.edges.evidence import CLEAR_STRENGTH, LEAST_STRENGTH
from aerolign.edges.join import tie_pixels
from aerolign.edges.kinds import shade_of, with_less_shade
from aerolign.edges.search import Peak, best_offset, combined, search_tile
from aerolign.edges.surfaces import PIECE_M, ScoreSurfaces, score_groups, split_edges
from aerolign.edges.ties import SHARPNESS, measure_ties
from aerolign.edges.wide import search_widely
from aerolign.models.global_model import Physical
from aerolign.models.sensor import Sensor
from aerolign.models.view import View
from aerolign.orientation.records import REFERENCE_TIE, Oriented
from aerolign.quality.cross_validation import folds_of, simplest_as_good, squares_of
from aerolign.quality.global_model import judge_widening
from aerolign.quality.significance import is_significant, tested
from aerolign.quality.spread import shared_error_m
from aerolign.settings.stages import CoarseSettings

_TRIALS_A_TERM = 5  # by which each fitted number beyond the offset multiplies a search's trials
_PART_M = 900.0  # small enough to be searched at once
_FEWEST_GROUPS = 6
_FARTHEST_M = 150.0
_RESAMPLES = 16
_SLOPE_WEIGHT = 0.05  # of a tie: one slope has no sharp place, though many together have


def orient_image(
    view: View,
    size: tuple[int, int],
    edges: np.ndarray,
    slopes: np.ndarray,
    detail: Detail,
    limits: CoarseSettings,
    knows_height: bool = False,
) -> Oriented:
    """Fit the physical correction of a raw image to the reference's edges, from `view.sensor`.

    `size` is the image's width and height in pixels. `edges` and `slopes` are EDGE records within
    the search's reach of the image. Other flying heights are tried too, unless `knows_height` and
    the first match stands out. If nothing does, the result keeps the starting sensor.
    """
    is_matched, edges = bool(len(slopes)), np.concatenate([edges, slopes])

    def searched(sensor: Sensor) -> tuple[Peak, Sensor]:
        near = _shown_edges(sensor, size, edges, limits.max_offset_m)
        area_m2 = _area_m2(_shown_edges(sensor, size, near))
        peak = _search(view._replace(sensor=sensor), near, detail, area_m2, limits.max_offset_m)
        return peak, sensor.moved(translation(peak.offset_m))

    starts = [searched(view.sensor)]
    # At a wrong height, a part of a photograph still matches.
    if not (knows_height and is_significant(starts[0][0])):
        starts += map(searched, view.sensor.at_other_heights())
    _, best = max(starts, key=lambda start: start[0].strength)
    found = _verified(view._replace(sensor=best), size, edges, detail, is_matched)
    if not found.physical and (wide := _widened(view, size, edges, detail, limits)):
        found = _verified(view._replace(sensor=wide), size, edges, detail, is_matched)
    return found if found.physical else Oriented(view.sensor, found.evidence)


def _widened(
    view: View, size: tuple[int, int], edges: np.ndarray, detail: Detail, limits: CoarseSettings
) -> Sensor | None:
    if view.sensor.image_box:  # a photograph covers little ground, so a far match is likely chance
        limits = limits.model_copy(update={"wide_offset_m": min(limits.wide_offset_m, _FARTHEST_M)})
    near = _shown_edges(view.sensor, size, edges, limits.wide_offset_m)
    near = max(split_edges(near, _PART_M), key=len, default=near)
    area_m2 = _area_m2(_shown_edges(view.sensor, size, near)) or _area_m2(near)
    found = search_widely(view, near, detail.pixel_m, area_m2, limits)
    wide = judge_widening(view.sensor, found, limits)
    return wide.sensor.rigid() if wide.evidence["trusted"] else None


def _shown_edges(
    sensor: Sensor, size: tuple[int, int], edges: np.ndarray, reach_m: float = 0.0
) -> np.ndarray:
    """Those on the image, or about within reach of it. A photograph's far distance is left out."""
    if len(edges) and (box := sensor.ground_box(float(np.median(edges["z"])))):
        edges = edges[box.grown(reach_m).holds(edges["x"], edges["y"])]
    return edges if reach_m else edges[Box(0, 0, *size).holds(*sensor.to_pixels(xyz_of(edges)).T)]


def _verified(
    view: View, size: tuple[int, int], edges: np.ndarray, detail: Detail, is_matched: bool
) -> Oriented:
    """Fits the sensor from nearby, and searches again to see whether that place stands out."""
    fine_m = detail.tie_cell_m
    rough_m = max(detail.initial_cell_m, fine_m)
    middle_m, terms = (rough_m * fine_m) ** 0.5, 0
    passes = (rough_m, 7, 1.5), (rough_m, 5, 0.8), (middle_m, 4, 0.5), (fine_m, 6, 0)
    for cell_m, reach, softness in passes:
        shown = _shown_edges(view.sensor, size, edges)
        used = with_less_shade(shown, shade_of(view, shown)) if is_matched else shown
        surfaces = score_groups(view, used, cell_m, reach, softness)
        if len(surfaces.scores) < _FEWEST_GROUPS:
            return Oriented(view.sensor, {"trusted": False, "groups": 0})
        if not terms:  # only the first pass reaches far enough to see what they leave
            terms, is_underfit, gain = _select_terms(surfaces, view.sensor.physical_terms)
        view = view._replace(sensor=view.sensor.adjusted(surfaces.best_step(terms)))
    peak = _search(view, shown, detail, _area_m2(shown), 40)
    peak = peak._replace(trials=peak.trials * _TRIALS_A_TERM ** (terms - 2))
    evidence: dict[str, Any] = tested(peak) | {"groups": len(surfaces.scores)}
    evidence["trusted"] &= bool(np.hypot(*peak.offset_m) < 3 * rough_m)
    if not evidence["trusted"]:
        return Oriented(view.sensor, evidence)
    shared_m = shared_error_m(view, require_fields(shown, EXPECTED_EDGE), detail)
    evidence["flexible_gain"] = gain
    physical = Physical(terms, _covariance(surfaces, terms), shared_m, is_underfit)
    return Oriented(view.sensor, evidence, physical, _ties(view, used, detail))


def _ties(view: View, edges: np.ndarray, detail: Detail) -> np.ndarray:
    box, is_slope, parts = box_of(edges), edges["kind"] == SLOPE, []
    for own, weight in ((~is_slope, 1), (is_slope, _SLOPE_WEIGHT)):
        for piece in split_edges(require_fields(edges[own], EXPECTED_EDGE), PIECE_M):
            parts.append(measure_ties(view, piece, box, detail))
            parts[-1]["information"] *= weight
    found = np.concatenate(parts)
    found = found[found["strength"] > LEAST_STRENGTH]
    # A weak tie is mostly a chance peak, which would hold the adjustment to this fit's errors.
    found["information"] *= expit(SHARPNESS * (found["strength"] - CLEAR_STRENGTH))[:, None, None]
    ties = np.zeros(len(found), REFERENCE_TIE)
    ties["xyz"], ties["pixel"] = xyz_of(found), tie_pixels(found, view.sensor)
    to_ground = np.linalg.inv(view.sensor.jacobian(ties["xyz"])[..., :2])
    ties["whitening"] = np.linalg.cholesky(found["information"]).mT @ to_ground
    return ties[np.isfinite(ties["pixel"]).all(1) & np.isfinite(to_ground).all((1, 2))]


def _search(view: View, edges: np.ndarray, detail: Detail, area_m2: float, reach_m: float) -> Peak:
    parts = split_edges(edges, _PART_M) or [edges]
    searches = [search_tile(view, part, detail.pixel_m, area_m2, reach_m) for part in parts]
    return best_offset(combined(searches))


def _area_m2(edges: np.ndarray) -> float:
    return Box.around(xy_of(edges)).area if len(edges) else 0.0


def _select_terms(surfaces: ScoreSurfaces, options: tuple[int, ...]) -> tuple[int, bool, float]:
    """The number of terms; whether an offset for each region does better, and by what factor."""
    xy_m = surfaces.xyz_m[:, :2]
    folds, losses = folds_of(xy_m), np.zeros((len(options) + 1, len(xy_m)))
    regions = np.unique(squares_of(xy_m) // 2, axis=0, return_inverse=True)[1].ravel()
    for fold in np.unique(folds):
        own = folds == fold
        for n, terms in enumerate(options):
            at_m = surfaces.slopes @ surfaces.best_step(terms, ~own)
            losses[n, own] = -surfaces.at(at_m)[own]
        losses[-1, own] = -surfaces.at(surfaces.best_offsets_m(regions, ~own))[own]
    selected = simplest_as_good(list(losses[:-1]), xy_m)
    own, regional = losses[[selected, -1]]
    gain = float(regional.sum() / min(own.sum(), -1e-9))
    return options[selected], bool(simplest_as_good([own, regional], xy_m)), gain


def _covariance(surfaces: ScoreSurfaces, terms: int) -> np.ndarray:
    """(6, 6) of the sensor's numbers, from fits to squares of ground drawn at random."""
    squares = np.unique(squares_of(surfaces.xyz_m[:, :2]), axis=0, return_inverse=True)[1]
    draws = np.random.default_rng(0).exponential(size=(_RESAMPLES, squares.max() + 1))
    steps = [surfaces.best_step(terms, draw[squares.ravel()]) for draw in draws]
    return np.cov(steps, rowvar=False)
