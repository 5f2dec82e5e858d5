"""A raw image's physical correction, from edges: an offset for RPCs, a pose for a photograph."""

from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.recfunctions import require_fields

from aerolign.core.detail import Detail
from aerolign.core.edges import EXPECTED_EDGE, box_of, xy_of
from aerolign.core.grid import Box
from aerolign.core.points import xyz_of
from aerolign.edges import significance
from aerolign.edges.affine import translation
from aerolign.edges.join import tie_pixels
from aerolign.edges.search import (
    LEAST_PEAK_RATIO,
    LEAST_STRENGTH,
    Peak,
    best_offset,
    combined,
    search_tile,
)
from aerolign.edges.surfaces import PIECE_M, ScoreSurfaces, score_groups, split_edges
from aerolign.edges.ties import measure_ties
from aerolign.edges.wide import search_widely
from aerolign.models.global_model import Physical
from aerolign.models.sensor import Sensor
from aerolign.models.view import View
from aerolign.orientation.records import REFERENCE_TIE, Oriented
from aerolign.settings.stages import CoarseSettings

_LIFT = 0.25  # of a chance peak's strength, by each fitted number beyond the offset
_SURE_STRENGTH = 10.0
_PART_M = 900.0  # small enough to be searched at once
_FEWEST_GROUPS = 6
_FARTHEST_M = 150.0
_SLOPES_GAIN = 1.1  # in strength; their place is less true than that of outlines
_AFFINE_GAIN = 1.03  # of the correlation of groups that were left out
_FLEXIBLE_GAIN = 1.15
_REGION_M = 120.0
_RESAMPLES = 16
_RESAMPLED_M = 40.0  # squares within which edges share their errors
# A bias that all edges may have, as a share of the pixel and the reference's spacing.
_SHARED, _SHARED_BY_SLOPES = 0.15, 0.45


class _Start(NamedTuple):
    """A sensor that the search has moved, and the edges with which it did."""

    strength: float
    sensor: Sensor
    edges: np.ndarray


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
    the search's reach of the image. The slopes are used if they stand out clearly more, as on a
    surface from image matching. Other flying heights are tried too, unless `knows_height` and the
    first match is sure. If the acceptance test fails, the result keeps the starting sensor.
    """

    def searched(sensor: Sensor, kind: np.ndarray) -> _Start:
        near = _shown_edges(sensor, size, kind, limits.max_offset_m)
        area_m2 = _area_m2(_shown_edges(sensor, size, near))
        peak = _search(view._replace(sensor=sensor), near, detail, area_m2, limits.max_offset_m)
        strength = peak.strength / (_SLOPES_GAIN if kind is slopes else 1)
        return _Start(strength, sensor.moved(translation(peak.offset_m)), kind)

    by_strength = attrgetter("strength")
    best = max(searched(view.sensor, edges), searched(view.sensor, slopes), key=by_strength)
    # At a wrong height, a part of a photograph still matches.
    if not (knows_height and best.strength > _SURE_STRENGTH):
        others = (searched(sensor, best.edges) for sensor in view.sensor.at_other_heights())
        best = max([best, *others], key=by_strength)
    chosen = best.edges
    found = _verified(view._replace(sensor=best.sensor), size, chosen, detail)
    if not found.physical and (wide := _widened(view, size, edges, detail, limits)):
        found, chosen = _verified(view._replace(sensor=wide), size, edges, detail), edges
    if not found.physical:
        return Oriented(view.sensor, found.evidence)
    shared_m = (_SHARED_BY_SLOPES if chosen is slopes else _SHARED) * float(np.hypot(*detail))
    return found._replace(physical=found.physical._replace(shared_m=shared_m))


def _widened(
    view: View, size: tuple[int, int], edges: np.ndarray, detail: Detail, limits: CoarseSettings
) -> Sensor | None:
    if view.sensor.image_box:  # a photograph covers little ground, so a far match is likely chance
        limits = limits.model_copy(update={"wide_offset_m": min(limits.wide_offset_m, _FARTHEST_M)})
    near = _shown_edges(view.sensor, size, edges, limits.wide_offset_m)
    near = max(split_edges(near, _PART_M), key=len)
    area_m2 = _area_m2(_shown_edges(view.sensor, size, near)) or _area_m2(near)
    wide = search_widely(view, near, detail.pixel_m, area_m2, limits)
    return wide.sensor.rigid() if wide.evidence["trusted"] else None


def _shown_edges(
    sensor: Sensor, size: tuple[int, int], edges: np.ndarray, reach_m: float = 0.0
) -> np.ndarray:
    """Those on the image, or about within reach of it. A photograph's far distance is left out."""
    if len(edges) and (box := sensor.ground_box(float(np.median(edges["z"])))):
        edges = edges[box.grown(reach_m).holds(edges["x"], edges["y"])]
    return edges if reach_m else edges[Box(0, 0, *size).holds(*sensor.to_pixels(xyz_of(edges)).T)]


def _verified(view: View, size: tuple[int, int], edges: np.ndarray, detail: Detail) -> Oriented:
    """Fits the sensor from nearby, and searches again to see whether that place stands out."""
    fine_m = detail.tie_cell_m
    rough_m = max(detail.initial_cell_m, fine_m)
    middle_m, fits = (rough_m * fine_m) ** 0.5, []
    passes = (rough_m, 7, 1.5), (rough_m, 5, 0.8), (middle_m, 4, 0.5), (fine_m, 6, 0)
    for cell_m, reach, softness in passes:
        shown = _shown_edges(view.sensor, size, edges)
        surfaces = score_groups(view, shown, cell_m, reach, softness) if len(shown) else None
        if surfaces is None or len(surfaces.scores) < _FEWEST_GROUPS:
            return Oriented(view.sensor, {"trusted": False, "groups": 0})
        terms = _fewest_terms(surfaces, view.sensor.physical_terms)
        step = surfaces.best_step(terms)
        view = view._replace(sensor=view.sensor.adjusted(step))
        fits.append((surfaces, step))
    (widest, first_step), (finest, _) = fits[0], fits[-1]
    peak = _search(view, shown, detail, _area_m2(shown), 40)
    evidence: dict[str, Any] = {"strength": peak.strength, "rival": peak.second_peak}
    needed = LEAST_STRENGTH + _LIFT * (terms - 2)
    is_clear = peak.strength >= max(needed, LEAST_PEAK_RATIO * peak.second_peak)
    is_trusted = bool(is_clear and np.hypot(*peak.offset_m) < 3 * rough_m)
    evidence |= {"groups": len(finest.scores), "trusted": is_trusted}
    if not is_trusted:
        return Oriented(view.sensor, evidence)
    evidence["flexible_gain"] = gain = _flexible_gain(widest, first_step)
    physical = Physical(terms, _covariance(finest, terms), 0.0, gain > _FLEXIBLE_GAIN)
    return Oriented(view.sensor, evidence, physical, _ties(view, shown, detail))


def _ties(view: View, edges: np.ndarray, detail: Detail) -> np.ndarray:
    pieces, box = split_edges(require_fields(edges, EXPECTED_EDGE), PIECE_M), box_of(edges)
    found = np.concatenate([measure_ties(view, piece, box, detail) for piece in pieces])
    found = found[found["strength"] > significance.LEAST_STRENGTH]
    ties = np.zeros(len(found), REFERENCE_TIE)
    ties["xyz"], ties["pixel"] = xyz_of(found), tie_pixels(found, view.sensor)
    to_ground = np.linalg.inv(view.sensor.jacobian(ties["xyz"])[..., :2])
    ties["whitening"] = np.linalg.cholesky(found["information"]).mT @ to_ground
    return ties[np.isfinite(ties["pixel"]).all(1) & np.isfinite(to_ground).all((1, 2))]


def _search(view: View, edges: np.ndarray, detail: Detail, area_m2: float, reach_m: float) -> Peak:
    parts = split_edges(edges, _PART_M)
    searches = [search_tile(view, part, detail.pixel_m, area_m2, reach_m) for part in parts]
    return best_offset(combined(searches))


def _area_m2(edges: np.ndarray) -> float:
    return Box.around(xy_of(edges)).area if len(edges) else 0.0


def _halves(surfaces: ScoreSurfaces, side_m: float) -> np.ndarray:
    """Whether each group lies on a black square of a chessboard."""
    return (surfaces.xyz_m[:, :2] // side_m).sum(1) % 2 == 0


def _fewest_terms(surfaces: ScoreSurfaces, options: tuple[int, ...]) -> int:
    """More terms must suit the half of the groups that they were not fitted to."""
    if len(options) == 1:
        return options[0]
    black = _halves(surfaces, 2 * _RESAMPLED_M)

    def held_out_score(terms: int, fitted: np.ndarray) -> float:
        return surfaces.at(surfaces.slopes @ surfaces.best_step(terms, fitted))[~fitted].sum()

    fewer, more = (held_out_score(n, black) + held_out_score(n, ~black) for n in options)
    return options[1] if more > _AFFINE_GAIN * abs(fewer) else options[0]


def _flexible_gain(surfaces: ScoreSurfaces, step: np.ndarray) -> float:
    """How much better an offset for each region suits the half that it was not fitted to."""
    black, side = _halves(surfaces, _RESAMPLED_M), surfaces.scores.shape[1]
    at_m, total = surfaces.slopes @ step, 0.0
    steps_m = (np.indices((side // 2,) * 2).reshape(2, -1).T * 2 - side // 2 + 1) * surfaces.step_m
    scores = np.array([surfaces.at(at_m + step_m) for step_m in steps_m])
    regions = np.unique(surfaces.xyz_m[:, :2] // _REGION_M, axis=0, return_inverse=True)[1].ravel()
    for region in range(regions.max() + 1):
        one, other = (scores @ (half & (regions == region)) for half in (black, ~black))
        if one.any() and other.any():
            total += one[other.argmax()] + other[one.argmax()]
    return float(total / max(surfaces.at(at_m).sum(), 1e-9))


def _covariance(surfaces: ScoreSurfaces, terms: int) -> np.ndarray:
    """(6, 6) of the sensor's numbers, from fits to squares of ground drawn at random."""
    squares = np.unique(surfaces.xyz_m[:, :2] // _RESAMPLED_M, axis=0, return_inverse=True)[1]
    draws = np.random.default_rng(0).exponential(size=(_RESAMPLES, squares.max() + 1))
    steps = [surfaces.best_step(terms, draw[squares.ravel()]) for draw in draws]
    return np.cov(steps, rowvar=False)
