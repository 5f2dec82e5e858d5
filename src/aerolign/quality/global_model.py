"""One model for the whole scene, from whichever evidence stands out from chance."""

from typing import Any, NamedTuple, NotRequired, TypedDict

import cv2
import numpy as np

from aerolign.core.grid import Box
from aerolign.edges.affine import fit_affine, offsets_at, translation, without_slight_deformation
from aerolign.edges.search import LEAST_PEAK_RATIO, LEAST_STRENGTH, Search, best_offset
from aerolign.edges.segments import find_mosaic_segments
from aerolign.errors import RefusalError
from aerolign.models.camera import WITHOUT_CAMERA
from aerolign.models.global_model import GlobalModel, MosaicSegments, Wide
from aerolign.models.sensor import Sensor
from aerolign.nguyen2020.repairs.camera import camera_with_prior, free_camera
from aerolign.settings.stages import CoarseSettings

SMALL_SCENE_PEAK_RATIO = 1.7  # chance comes close on crops of 60 m
AGREEMENT_M = 8.0  # roofs lean, so the search and the buildings differ by metres
LEAST_PAIRS = 4  # one more than an affine correction needs
_LEAST_SQUARES = 8  # fewer could line up by chance

ADVICE = (
    "Check that both show the same place; unset coarse.max_offset_m if you set it, and they "
    "may be further apart; or give control_points."
)


class Pairs(NamedTuple):
    """The buildings that were matched between the cloud and the image, or control points."""

    xyz_m: np.ndarray  # (n, 3) roof centres
    pixels: np.ndarray  # (n, 2)
    trusted: bool  # the guiding translation stood out from chance
    heights_m: np.ndarray  # (n,) above the ground
    source: str = "buildings"


class _SearchEvidence(TypedDict):
    offset_m: np.ndarray  # (2,)
    strength: float  # of the peak, in standard deviations
    rival: float  # the strength of the second peak
    squares: int
    trusted: bool


class _PairEvidence(TypedDict):
    pairs: int
    trusted: bool
    offset_m: NotRequired[np.ndarray]  # (2,), if there are pairs
    agree_with_search: NotRequired[bool]  # if that stands out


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
        matched, evidence["buildings"] = _from_pairs(start, pairs, found)
    if found is not None:
        model = GlobalModel(start.moved(found), "search", evidence, sides=segments)
    elif pairs is None or pairs.source == "control points":
        model = GlobalModel(start, "control points", evidence)
    elif matched is not None and pairs.trusted and len(pairs.xyz_m) >= LEAST_PAIRS:
        model = GlobalModel(start.moved(matched), "buildings", evidence)
    else:
        model = GlobalModel(start, "none", evidence, _refusal(evidence))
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


def after_widening(first: GlobalModel, wide: Wide, search: Search) -> GlobalModel:
    """Replace the `first` global model by that of the wider search, if it found a place.

    `search` was made again, from the wider search's sensor. If it found none, its figures are
    added to the evidence and the refusal.
    """
    evidence = first.evidence | {"wide": wide.evidence}
    if wide.evidence["trusted"]:
        found, segments, again = _from_search(search)
        # It has met a stricter test, so a town of like streets need not pass this one.
        sensor = wide.sensor if found is None else wide.sensor.moved(found)
        further_m = again["offset_m"] if again["trusted"] else 0
        again["offset_m"] = wide.evidence["offset_m"] + further_m
        return GlobalModel(sensor, "wider search", evidence | {"search": again}, sides=segments)
    is_from_search = first.refusal == _refusal(first.evidence)
    return first._replace(
        evidence=evidence, refusal=_refusal(evidence) if is_from_search else first.refusal
    )


def _from_pairs(
    start: Sensor, pairs: Pairs, found: np.ndarray | None
) -> tuple[np.ndarray | None, _PairEvidence]:
    evidence = _PairEvidence(pairs=len(pairs.xyz_m), trusted=pairs.trusted)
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


def _from_search(
    search: Search,
) -> tuple[np.ndarray | None, MosaicSegments | None, _SearchEvidence]:
    peak, squares, starts = best_offset(search), len(search.centres_m), []
    ratio = LEAST_PEAK_RATIO if squares >= _LEAST_SQUARES else SMALL_SCENE_PEAK_RATIO
    if peak.strength >= max(LEAST_STRENGTH, ratio * peak.second_peak):
        starts.append(translation(peak.offset_m))
    if (rotated := _consensus(search)) is not None:
        starts.append(rotated)
    evidence = _SearchEvidence(
        offset_m=peak.offset_m,
        strength=peak.strength,
        rival=peak.second_peak,
        squares=squares,
        trusted=bool(starts),
    )
    if not starts:
        return None, None, evidence
    best, _ = max((_follow(search, start) for start in starts), key=lambda fit: fit[1])
    affine, segments = find_mosaic_segments(search, [best, *starts])
    return affine, segments, evidence


def _consensus(search: Search) -> np.ndarray | None:
    """A rotation or a scale smears the total, but the squares' own peaks still line up."""
    if len(search.centres_m) < _LEAST_SQUARES:
        return None
    moved_m = search.centres_m + search.peak_offsets_m[:, 0]
    matrix, agree = cv2.estimateAffinePartial2D(search.centres_m, moved_m, ransacReprojThreshold=3)
    if matrix is None or agree.sum() < max(_LEAST_SQUARES, 0.3 * len(agree)):
        return None
    return matrix - np.eye(2, 3)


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


def _refusal(evidence: dict[str, Any]) -> str:
    seen = []
    if search := evidence.get("search"):
        seen.append(
            f"the best offset of the edges stands {search['strength']:.1f} standard deviations "
            f"high and the second peak {search['rival']:.1f}, where {LEAST_STRENGTH:g} and a ratio "
            f"of {LEAST_PEAK_RATIO:g} are needed"
            if search["squares"]
            else "the LiDAR has no edges where the image has any"
        )
    if (wide := evidence.get("wide")) and wide["squares"]:
        seen.append(
            f"of the offsets to {wide['reach_m']:g} m with turns and scales, the best stands "
            f"{wide['strength']:.1f} high and the second {wide['rival']:.1f}"
        )
    seen.append(f"the matched buildings ({evidence['buildings']['pairs']}) could be chance")
    advice = ADVICE if search else f"Set coarse.search=true. {ADVICE}"
    return f"No offset fits the LiDAR to the image: {'; '.join(seen)}. {advice}"
