"""A raw image's physical correction, from edges: an offset for RPCs, a pose for a photograph."""

from operator import itemgetter
from typing import Any

import numpy as np

from aerolign.core.detail import Detail
from aerolign.core.edges import EDGE, EXPECTED_EDGE, xy_of
from aerolign.core.grid import Box
from aerolign.core.gridding import groups_of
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
from aerolign.edges.surfaces import PIECE_M, Surfaces, score_groups
from aerolign.edges.ties import measure_ties
from aerolign.edges.wide import search_widely
from aerolign.models.global_model import Physical
from aerolign.models.sensor import Sensor
from aerolign.models.view import View
from aerolign.orientation.records import REFERENCE_TIE, Oriented
from aerolign.settings.stages import CoarseSettings

_LIFT = 0.25  # of a chance peak's strength, by each fitted number beyond the offset
_SURE_STRENGTH = 10.0
_PART_M = 900.0
_FEWEST_GROUPS = 6
_FARTHEST_M = 150.0
_SLOPES_GAIN = 1.1  # in strength; their place is less true than that of outlines
_AFFINE_GAIN = 1.03  # of the agreement of groups that were left out
_FLEXIBLE_GAIN = 1.15
_REGION_M = 120.0
_RESAMPLES = 16
_RESAMPLED_M = 40.0  # squares within which edges share their errors
# A bias that all edges may have, as a share of the pixel and the reference's spacing.
_SHARED, _SHARED_BY_SLOPES = 0.15, 0.45


def orient_image(
    view: View,
    size: tuple[int, int],
    edges: np.ndarray,
    slopes: np.ndarray,
    detail: Detail,
    limits: CoarseSettings,
    knows_height: bool = False,
) -> Oriented:
    """From `view.sensor`, and EDGE records within the search's reach of the image.

    `slopes` take their place if they stand out clearly more, as on a surface from image matching.
    """

    def searched(sensor: Sensor, kind: np.ndarray) -> tuple[float, Sensor, np.ndarray]:
        near = shown_edges(sensor, size, kind, limits.max_offset_m)
        area_m2 = _area_m2(shown_edges(sensor, size, near))
        peak = _search(view._replace(sensor=sensor), near, detail, area_m2, limits.max_offset_m)
        strength = peak.strength / (_SLOPES_GAIN if kind is slopes else 1)
        return strength, sensor.moved(translation(peak.offset_m)), kind

    best = max((searched(view.sensor, kind) for kind in (edges, slopes)), key=itemgetter(0))
    # At a wrong height, a part of a photograph still matches.
    if not (knows_height and best[0] > _SURE_STRENGTH):
        others = (searched(sensor, best[2]) for sensor in view.sensor.at_other_heights())
        best = max([best, *others], key=itemgetter(0))
    _, start, chosen = best
    found = _verified(view._replace(sensor=start), size, chosen, detail)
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
    near = max(_parts(shown_edges(view.sensor, size, edges, limits.wide_offset_m)), key=len)
    area_m2 = _area_m2(shown_edges(view.sensor, size, near)) or _area_m2(near)
    wide = search_widely(view, near, detail.pixel_m, area_m2, limits)
    return wide.sensor.rigid() if wide.evidence["trusted"] else None


def shown_edges(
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
    passes = [(rough_m, 7, 1.5), (rough_m, 5, 0.8), ((rough_m * fine_m) ** 0.5, 4, 0.5)]
    for cell_m, reach, softness in [*passes, (fine_m, 6, 0)]:
        shown = shown_edges(view.sensor, size, edges)
        if not len(shown):
            return Oriented(view.sensor, {"trusted": False, "groups": 0})
        surfaces = score_groups(view, shown, cell_m, reach, softness)
        if len(surfaces.scores) < _FEWEST_GROUPS:
            return Oriented(view.sensor, {"trusted": False, "groups": 0})
        terms = _fewest_terms(surfaces, view.sensor.physical_terms)
        step = surfaces.best_step(terms)
        view = view._replace(sensor=view.sensor.adjusted(step))
        if softness == passes[0][2]:
            widest = surfaces, step
    peak = _search(view, shown, detail, _area_m2(shown), 40)
    evidence: dict[str, Any] = {"strength": peak.strength, "rival": peak.second_peak}
    needed = LEAST_STRENGTH + _LIFT * (terms - 2)
    is_clear = peak.strength >= max(needed, LEAST_PEAK_RATIO * peak.second_peak)
    is_trusted = bool(is_clear and np.hypot(*peak.offset_m) < 3 * rough_m)
    evidence |= {"groups": len(surfaces.scores), "trusted": is_trusted}
    if not is_trusted:
        return Oriented(view.sensor, evidence)
    evidence["flexible_gain"] = gain = _flexible_gain(*widest)
    physical = Physical(terms, _covariance(surfaces, terms), 0.0, gain > _FLEXIBLE_GAIN)
    return Oriented(view.sensor, evidence, physical, _ties(view, shown, detail))


def _ties(view: View, edges: np.ndarray, detail: Detail) -> np.ndarray:
    expecting = np.zeros(len(edges), EXPECTED_EDGE)
    expecting[list(EDGE.names or ())] = edges
    box = Box.around(xy_of(edges)).grown(0.5)
    pieces = (expecting[own] for own in groups_of(box.shares(xy_of(edges), PIECE_M)))
    found = np.concatenate([measure_ties(view, piece, box, detail) for piece in pieces])
    found = found[found["strength"] > significance.LEAST_STRENGTH]
    ties = np.zeros(len(found), REFERENCE_TIE)
    ties["xyz"], ties["pixel"] = xyz_of(found), tie_pixels(found, view.sensor)
    to_ground = np.linalg.inv(view.sensor.jacobian(ties["xyz"])[..., :2])
    ties["whitening"] = np.linalg.cholesky(found["information"]).mT @ to_ground
    return ties[np.isfinite(ties["pixel"]).all(1) & np.isfinite(to_ground).all((1, 2))]


def _search(view: View, edges: np.ndarray, detail: Detail, area_m2: float, reach_m: float) -> Peak:
    parts = [search_tile(view, each, detail.pixel_m, area_m2, reach_m) for each in _parts(edges)]
    return best_offset(combined(parts))


def _parts(edges: np.ndarray) -> list[np.ndarray]:
    """At least one, and each small enough to be searched at once."""
    if not len(edges):
        return [edges]
    shares = Box.around(xy_of(edges)).grown(0.5).shares(xy_of(edges), _PART_M)
    return [edges[own] for own in groups_of(shares)]


def _area_m2(edges: np.ndarray) -> float:
    return Box.around(xy_of(edges)).area if len(edges) else 0.0


def _halves(surfaces: Surfaces, side_m: float) -> np.ndarray:
    """Whether each group lies on a black square of a chessboard."""
    return (surfaces.xyz_m[:, :2] // side_m).sum(1) % 2 == 0


def _fewest_terms(surfaces: Surfaces, options: tuple[int, ...]) -> int:
    """More terms must suit the half of the groups that they were not fitted to."""
    if len(options) == 1:
        return options[0]
    black = _halves(surfaces, 2 * _RESAMPLED_M)
    fewer, more = (
        sum(
            surfaces.at(surfaces.slopes @ surfaces.best_step(terms, half)) @ ~half
            for half in (black, ~black)
        )
        for terms in options
    )
    return options[int(more > _AFFINE_GAIN * abs(fewer))]


def _flexible_gain(surfaces: Surfaces, step: np.ndarray) -> float:
    """How much better an offset for each region suits the half that it was not fitted to."""
    black, side = _halves(surfaces, _RESAMPLED_M), surfaces.scores.shape[1]
    at_m, total = surfaces.slopes @ step, 0.0
    steps_m = (np.indices((side // 2,) * 2).reshape(2, -1).T * 2 - side // 2 + 1) * surfaces.step_m
    scores = np.array([surfaces.at(at_m + step_m) for step_m in steps_m])
    regions = np.unique(surfaces.xyz_m[:, :2] // _REGION_M, axis=0, return_inverse=True)[1].ravel()
    for region in range(regions.max() + 1):
        one, other = (scores @ (half & (regions == region)) for half in (black, ~black))
        total += one[other.argmax()] * other.any() + other[one.argmax()] * one.any()
    return float(total / max(surfaces.at(at_m).sum(), 1e-9))


def _covariance(surfaces: Surfaces, terms: int) -> np.ndarray:
    """(6, 6) of the sensor's numbers, from fits to squares of ground drawn at random."""
    squares = np.unique(surfaces.xyz_m[:, :2] // _RESAMPLED_M, axis=0, return_inverse=True)[1]
    draws = np.random.default_rng(0).exponential(size=(_RESAMPLES, squares.max() + 1))
    return np.cov(
        [surfaces.best_step(terms, draw[squares.ravel()]) for draw in draws], rowvar=False
    )
