"""Which control points are used, and why a set of them is refused."""

import numpy as np

from aerolign.errors import InputError
from aerolign.io.images.control.evidence import Evidence
from aerolign.io.images.control.marks import Marks, name_lines
from aerolign.io.images.control.misreadings import Misreading, misreadings_of
from aerolign.io.images.georeferencing.placement import MARGIN_M
from aerolign.models.sensor import Sensor
from aerolign.orientation.control_fit import (
    MOST_ROTATION_DEG,
    MOST_SCALE,
    is_view_from_above,
    rotation_and_scale,
)

_BLUNDER_SHARE = 0.25  # with more, the file is wrong and not its lines
_FEWEST_LEFT, _FEWEST_LEFT_FRAME = 3, 5  # one more than fix a rotation and scale, or a camera
_FEW = 12  # up to here, each point is tried as the blunder
_USUAL_OFFSET_M = 60.0  # of georeferencing, as the default of coarse.max_offset_m
_BETTER = 8.0  # times closer to the georeferencing: a misreading that is so is no chance
_HEIGHT_SLACK_M = 30.0  # of the points' median, beyond the cloud's heights


def screen_marks(marks: Marks, evidence: Evidence) -> Marks:
    """Keep the control points that agree with the cloud, the image and each other.

    The result has a note on those that were left out. Raises InputError if too few agree, or if a
    mistake in the whole table, such as swapped columns, explains them better.
    """
    if any(evidence.faults(marks) == "") and evidence.touches_cloud(marks):
        marks = _with_checked_heights(marks, evidence)
    is_sound = evidence.worst(marks) <= 1
    _refuse_misread(marks, evidence, is_sound)
    if not is_sound:
        marks = _without_blunders(marks, evidence)
        _refuse_misread(marks, evidence, True)
    if evidence.sensor and len(marks.lines) < 3 and evidence.offset_m(marks) > MARGIN_M:
        raise InputError(
            f"{marks.path}: puts the image {evidence.offset_m(marks):,.0f} m from its "
            f"georeferencing, on the word of {name_lines(marks.lines)} alone. Check the values, or "
            "give three points or more."
        )
    return marks


def hold_against_pose(marks: Marks, evidence: Evidence, posed: Sensor) -> None:
    """Raise InputError if a photograph's rough sensor, `posed`, shows a mistake in the table.

    The points need not otherwise agree with it.
    """
    _refuse_misread(marks, evidence._replace(sensor=posed), True)


def _with_checked_heights(marks: Marks, evidence: Evidence) -> Marks:
    (low_m, high_m), usual_m = evidence.cloud.z_range_m, np.median(marks.xyz_m[:, 2])
    if low_m - _HEIGHT_SLACK_M <= usual_m <= high_m + _HEIGHT_SLACK_M:
        return marks
    unit_m = evidence.cloud.frame.z_unit_m
    found = (
        f"heights lie around {usual_m / unit_m:.0f}, and the cloud's between {low_m / unit_m:.0f} "
        f"and {high_m / unit_m:.0f}"
    )
    if evidence.uses_heights(marks):
        raise InputError(
            f"{marks.path}: its {found}. They may be feet for metres or the reverse, or above "
            "another datum. Read z from the cloud."
        )
    return marks.noted(f"The control points' {found}; the start does not use them")


def _refuse_misread(marks: Marks, evidence: Evidence, is_sound: bool) -> None:
    """Points that are sound in themselves may be misread too, if they are few or on a line."""
    if is_sound and (evidence.sensor is None or evidence.offset_m(marks) < 20):
        return
    with np.errstate(all="ignore"):
        tried = list(misreadings_of(marks, evidence.cloud, evidence.size, evidence.sensor))
    fitting = [each for each in tried if evidence.worst(each.marks) <= 1]
    if evidence.sensor:
        fitting = _closest(fitting, marks, evidence, is_sound)
    elif not any(evidence.faults(marks)) and is_view_from_above(marks.xyz_m[:, :2], marks.pixels):
        return  # each misreading mirrors a photograph, or moves points off it or off the cloud
    elif len(marks.lines) > 3 and 0 < np.mean(evidence.faults(marks) != "") <= _BLUNDER_SHARE:
        rest = marks.taken(evidence.faults(marks) == "")
        fitting = [] if evidence.worst(rest) <= 1 else fitting
    if not fitting:
        return
    causes = dict.fromkeys(each.cause for each in fitting)
    cures = dict.fromkeys(each.cure for each in fitting)
    found = "the points would fit the image"
    if evidence.sensor:
        found = f"the points would lie {evidence.offset_m(fitting[0].marks):.0f} m from the "
        found += "image's georeferencing"
        found += f", not {evidence.offset_m(marks):.0f} m" if is_sound else " and agree"
    caveat = " If they are right, add points that are not in line with them." if is_sound else ""
    raise InputError(
        f"{marks.path}: it seems that {', or that '.join(causes)}: without that, {found}. "
        f"{'. '.join(cures)}.{caveat}"
    )


def _closest(
    fitting: list[Misreading], marks: Marks, evidence: Evidence, is_sound: bool
) -> list[Misreading]:
    """The one that comes closest to the georeferencing, unless that could be chance."""
    limit_m = np.inf if len(marks.lines) > 3 else _USUAL_OFFSET_M
    if is_sound:
        limit_m = min(_USUAL_OFFSET_M, evidence.offset_m(marks) / _BETTER)
    elif all(evidence.faults(marks)):
        limit_m = max(limit_m, MARGIN_M)
    ranked = sorted(fitting, key=lambda each: evidence.offset_m(each.marks))
    return [each for each in ranked[:1] if evidence.offset_m(each.marks) < limit_m]


def _without_blunders(marks: Marks, evidence: Evidence) -> Marks:
    faults = evidence.faults(marks)
    reasons = {int(line): str(f) for line, f in zip(marks.lines, faults, strict=True) if f}
    kept, count = marks.taken(faults == ""), len(faults)
    fewest = _FEWEST_LEFT if evidence.sensor else _FEWEST_LEFT_FRAME
    fewest = max(fewest, count - max(int(_BLUNDER_SHARE * count), 1))
    if reasons and len(kept.lines) < fewest:
        raise _off_limits(marks, faults, evidence)
    if not evidence.touches_cloud(kept):
        raise _off_limits(marks, np.full(count, "off the cloud"), evidence)
    sound = kept
    try:
        while evidence.worst(kept) > 1:
            suspects = _suspects(kept, evidence)
            if len(suspects) > 1 or len(kept.lines) <= fewest:
                raise _inconsistency(sound, suspects if kept is sound else [], evidence)
            reasons[suspects[0]] = "at odds with the others"
            kept = kept.taken(kept.lines != suspects[0])
    except ValueError as error:
        raise InputError(f"{marks.path}: {error}. Spread more points over the image.") from None
    for reason in dict.fromkeys(reasons.values()):
        lines = name_lines(line for line in reasons if reasons[line] == reason)
        kept = kept.noted(f"Left out of the control points, as {reason}: {lines}")
    return kept


def _suspects(marks: Marks, evidence: Evidence) -> list[int]:
    """The line that fits worst; or several, if the rest agree as well without either."""
    ratios = evidence.misfits(marks).ratios
    if not 2 < len(ratios) <= _FEW:
        return marks.lines.tolist() if len(ratios) <= 2 else [int(marks.lines[ratios.argmax()])]
    left = np.array([evidence.worst(marks.taken(marks.lines != line)) for line in marks.lines])
    if left.min() > 1:
        return [int(marks.lines[left.argmin() if np.isfinite(left.min()) else ratios.argmax()])]
    return marks.lines[left <= min(2 * left.min() + 0.05, 1)].tolist()


def _off_limits(marks: Marks, faults: np.ndarray, evidence: Evidence) -> InputError:
    fault = max(sorted(set(faults) - {""}), key=list(faults).count)
    cure = f"Give x, y and z in the cloud's CRS and units ({evidence.cloud.crs_name})"
    if "image" in fault:
        cure = (
            f"Count col and row from the top-left corner of its {evidence.size[0]} x "
            f"{evidence.size[1]} pixels, not in map units or on an enlarged copy"
        )
    count = np.count_nonzero(faults == fault)
    return InputError(
        f"{marks.path}, {name_lines(marks.lines[faults == fault])}: "
        f"{'the point is' if count == 1 else f'{count} of {len(faults)} points are'} {fault}, and "
        f"too few others are left. {cure}."
    )


def _inconsistency(marks: Marks, suspects: list[int], evidence: Evidence) -> InputError:
    path, cure = marks.path, "Check that each line holds one place, as marked on both sides"
    for columns, what in ((marks.xyz_m, "place"), (marks.pixels, "pixel")):
        _, groups, counts = np.unique(columns, axis=0, return_inverse=True, return_counts=True)
        if counts.max() > 1:
            lines = name_lines(marks.lines[groups == counts.argmax()])
            return InputError(f"{path}, {lines}: give the same {what} to different points. {cure}.")
    if evidence.sensor and evidence.misfits(marks, is_bounded=False).ratios.max() <= 1:
        factor = rotation_and_scale(marks.xyz_m[:, :2], evidence.seen_m(marks))
        return InputError(
            f"{path}, {name_lines(marks.lines)}: the points would turn the image by "
            f"{abs(np.angle(factor, deg=True)):.0f}° and scale it by {abs(factor):.2f}, where up "
            f"to {MOST_ROTATION_DEG:g}° and {MOST_SCALE - 1:.0%} are believed. {cure}, on this "
            "very image. If its georeferencing is that wrong, set image.sensor=frame."
        )
    rests = (marks.taken(marks.lines != line) for line in suspects)
    if suspects and all(len(rest.lines) and evidence.worst(rest) <= 1 for rest in rests):
        return InputError(
            f"{path}, {name_lines(suspects)}: {'one of these' if suspects[1:] else 'this point'} "
            f"contradicts the others, and too few are left to be sure. {cure}, or add points."
        )
    found = evidence.misfits(marks)
    how = f"by up to {found.away_m.max():.0f} m, most on line {marks.lines[found.ratios.argmax()]}"
    if found.ratios.max() <= 1:
        how = "as they would mirror or squash the photograph"
    return InputError(
        f"{path}: the points contradict each other, {how}. {cure}; that col and row, and x and y, "
        "are not swapped; and that rows count from the top."
    )
