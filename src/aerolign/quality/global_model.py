"""One model for the whole scene, from whichever evidence stands out from chance."""

from typing import Any, NamedTuple

import cv2
import numpy as np

from aerolign.core.grid import Box
from aerolign.edges.affine import fit_affine, offsets_at, translation, without_slight_deformation
from aerolign.edges.search import Peak, Search, best_offset
from aerolign.edges.segments import find_mosaic_segments
from aerolign.edges.wide import Similarity
from aerolign.errors import RefusalError
from aerolign.models.camera import WITHOUT_CAMERA
from aerolign.models.global_model import GlobalModel, MosaicSegments, Wide
from aerolign.models.sensor import Sensor
from aerolign.nguyen2020.repairs.camera import camera_with_prior, free_camera
from aerolign.quality.refusal import nothing_significant
from aerolign.quality.significance import is_significant, peak_of_count, tested
from aerolign.settings.stages import CoarseSettings

AGREEMENT_M = 8.0  # roofs lean, so the search and the buildings differ by metres
LEAST_PAIRS = 4  # one more than an affine correction needs
_IN_LINE_M = 3.0  # how far lean and warp move a square's peak from a similarity


class Pairs(NamedTuple):
    """The buildings that were matched between the cloud and the image, or control points."""

    xyz_m: np.ndarray  # (n, 3) roof centres
    pixels: np.ndarray  # (n, 2)
    vote: Peak | None  # for the guiding translation; control points need none
    heights_m: np.ndarray  # (n,) above the ground
    source: str = "buildings"


def fit_global_model(
    start: Sensor, pairs: Pairs | None, search: Search | None, settings: CoarseSettings, scene: Box
) -> GlobalModel:
    """Correct `start` by the search if that stands out, or else by the matched buildings.

    `pairs` may be None where control points have already corrected `start`, and `search` where none
    was made. If no evidence stands out, the result carries a refusal. A camera, where `settings`
    ask for one, is fitted to the pairs over the `scene`.
    """
    evidence: dict[str, Any] = {}
    found = matched = segments = None
    if search is not None:
        found, segments, evidence["search"] = _from_search(search)
    if pairs is not None:
        matched, figures = _from_pairs(start, pairs, found)
        evidence = {"buildings": figures} | evidence
    if found is not None:
        model = GlobalModel(start.moved(found), "search", evidence, sides=segments)
    elif pairs is None or pairs.source == "control points":
        model = GlobalModel(start, "control points", evidence)
    elif matched is not None and evidence["buildings"]["trusted"]:
        model = GlobalModel(start.moved(matched), "buildings", evidence)
    else:
        model = GlobalModel(start, "none", evidence, nothing_significant(evidence, settings))
    if settings.model != "camera" or pairs is None:
        return model
    if not settings.prior:
        regularised = start if matched is None else start.moved(matched if found is None else found)
        return _with_free_camera(regularised, pairs, evidence)
    if model.refusal or not evidence["buildings"].get("agree_with_search", found is None):
        return model  # the search, if it stands out, needs no buildings
    matrix, slope = camera_with_prior(
        model.sensor, pairs.xyz_m, pairs.pixels, pairs.heights_m, scene
    )
    return model._replace(source=pairs.source, camera=matrix, slope=tuple(slope))


def judge_widening(start: Sensor, found: Similarity | None, limits: CoarseSettings) -> Wide:
    """Move `start` to what the wider search has `found`, if that stands out and is within reach."""
    if found is None:
        return Wide(start, {"trusted": False, "squares": 0})
    evidence = {"offset_m": found.peak.offset_m, "turn_deg": np.degrees(np.angle(found.factor))}
    evidence |= {"scale": abs(found.factor), "squares": found.squares}
    evidence |= {"reach_m": limits.wide_offset_m} | tested(found.peak)
    evidence["trusted"] &= bool(np.hypot(*found.peak.offset_m) <= 1.05 * limits.wide_offset_m + 5)
    return Wide(start.moved(found.affine) if evidence["trusted"] else start, evidence)


def after_widening(
    first: GlobalModel, wide: Wide, search: Search, settings: CoarseSettings
) -> GlobalModel:
    """Replace the `first` global model by that of the wider search, if it found a place.

    `search` was made again, from the wider search's sensor. If it found none, its figures are
    added to the evidence and the refusal.
    """
    evidence = first.evidence | {"wide": wide.evidence}
    if wide.evidence["trusted"]:
        # The place has passed its test, so this search only refines it.
        affine, segments = _refined(search, [translation(np.zeros(2)), *_starts(search)])
        again = _search_evidence(search, True)
        again["offset_m"] = wide.evidence["offset_m"] + offsets_at(affine, wide.sensor.centre_m[:2])
        sensor = wide.sensor.moved(affine)
        return GlobalModel(sensor, "wider search", evidence | {"search": again}, sides=segments)
    is_from_search = first.refusal == nothing_significant(first.evidence, settings)
    refusal = nothing_significant(evidence, settings) if is_from_search else first.refusal
    return first._replace(evidence=evidence, refusal=refusal)


def _from_pairs(
    start: Sensor, pairs: Pairs, found: np.ndarray | None
) -> tuple[np.ndarray | None, dict[str, Any]]:
    evidence: dict[str, Any] = {"pairs": len(pairs.xyz_m), "trusted": pairs.vote is None}
    if pairs.vote and len(pairs.xyz_m) >= LEAST_PAIRS:
        evidence |= tested(pairs.vote)
    if not len(pairs.xyz_m):
        return None, evidence
    xy_m, weight = pairs.xyz_m[:, :2], np.ones(len(pairs.xyz_m))
    offsets_m = start.to_ground(pairs.pixels, pairs.xyz_m[:, 2]) - xy_m
    affine = without_slight_deformation(fit_affine(xy_m, offsets_m, weight, 2.0), xy_m, weight)
    evidence["offset_m"] = offsets_at(affine, xy_m.mean(0))
    if found is not None:
        apart_m = np.hypot(*offsets_at(affine - found, xy_m.mean(0)))
        evidence["agree_with_search"] = bool(apart_m < AGREEMENT_M)
    return affine, evidence


def _with_free_camera(regularised: Sensor, pairs: Pairs, evidence: dict[str, Any]) -> GlobalModel:
    try:
        if not evidence["buildings"].get("agree_with_search", True):
            raise RefusalError(f"The matched buildings contradict the search. {WITHOUT_CAMERA}")
        matrix = free_camera(pairs.xyz_m, pairs.pixels)
    except RefusalError as error:
        return GlobalModel(regularised, "none", evidence, str(error))
    return GlobalModel(regularised, pairs.source, evidence, camera=matrix)


def _from_search(search: Search) -> tuple[np.ndarray | None, MosaicSegments | None, dict[str, Any]]:
    starts = _starts(search)
    affine, segments = _refined(search, starts) if starts else (None, None)
    return affine, segments, _search_evidence(search, bool(starts))


def _search_evidence(search: Search, is_trusted: bool) -> dict[str, Any]:
    peak, squares = best_offset(search), len(search.centres_m)
    figures = tested(peak) if squares else {"strength": 0.0, "rival": 0.0}
    return figures | {"offset_m": peak.offset_m, "squares": squares, "trusted": is_trusted}


def _starts(search: Search) -> list[np.ndarray]:
    """The corrections that stand out: the total's peak, and a similarity of the squares' peaks.

    A rotation or a scale smears the total, but the squares' own peaks still line up.
    """
    peak, count = best_offset(search), len(search.centres_m)
    starts = [translation(peak.offset_m)] if is_significant(peak) else []
    if count < 3:
        return starts
    moved_m = search.centres_m + search.peak_offsets_m[:, 0]
    matrix, agree = cv2.estimateAffinePartial2D(
        search.centres_m, moved_m, ransacReprojThreshold=_IN_LINE_M
    )
    # Two squares fix the similarity, and along one street the others agree in one axis anyway.
    chance = 2 * _IN_LINE_M / (len(search.total) * search.cell_m)
    in_line = peak_of_count(int(agree.sum()) - 2, count - 2, chance, count * (count - 1) // 2)
    return [*starts, matrix - np.eye(2, 3)] if is_significant(in_line) else starts


def _refined(search: Search, starts: list[np.ndarray]) -> tuple[np.ndarray, MosaicSegments | None]:
    best, _ = max((_follow(search, start) for start in starts), key=lambda fit: fit[1])
    return find_mosaic_segments(search, [best, *starts])


def _follow(search: Search, affine: np.ndarray) -> tuple[np.ndarray, float]:
    """Refit to each square's best peak near the model, ever more narrowly. Also gives a score."""
    each = np.arange(len(search.centres_m))
    for radius_m in (12.0, 7.0, 4.0):
        residuals_m = search.peak_offsets_m - offsets_at(affine, search.centres_m)[:, None]
        scores = np.where(np.linalg.norm(residuals_m, axis=-1) < radius_m, search.peak_scores, 0)
        weight = np.clip(scores.max(1) - 2.5, 0, 4) ** 2
        if weight.any():
            best = search.peak_offsets_m[each, scores.argmax(1)]
            affine = fit_affine(search.centres_m, best, weight, 1.5)
    if weight.any():
        affine = without_slight_deformation(affine, search.centres_m, weight)
    return affine, float(weight.sum())
