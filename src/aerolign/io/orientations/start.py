"""One photograph's starting camera, from the settings, a file of orientations or its own tags."""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.core.frame import Frame
from aerolign.errors import InputError
from aerolign.io.orientations.exif import Tags, read_tags
from aerolign.io.orientations.opensfm import Reconstructions
from aerolign.io.orientations.opk import OpkTable
from aerolign.io.orientations.stated import Stated, fitted_lens
from aerolign.io.orientations.tag_lens import tagged_lens
from aerolign.io.orientations.tag_pose import REFINED, relative_altitude_m, tagged_pose
from aerolign.models.frame_camera import FrameCamera
from aerolign.models.image import OrientationPrior
from aerolign.models.lens import NO_DISTORTION, Lens
from aerolign.settings.inputs import ImageSettings, LensSettings, TableSettings

_CLEARANCE_M = 10.0  # no survey is flown lower
_TAKE_OFF_SLACK_M = 10.0  # beyond the cloud's heights
_DATUM_M = 150.0  # more than a geoid's height and a barometer's drift
_LOW_FLIGHT_M = 50.0  # only a low flight can be put under the ground by its datum


class Started(NamedTuple):
    """A starting camera, centred at the likely height of the ground, and its uncertainty."""

    camera: FrameCamera
    prior: OrientationPrior


def open_orientations(
    frame: Frame, image: ImageSettings, tables: TableSettings
) -> OpkTable | Reconstructions | None:
    """The file of `image.orientations`, if one is set. Raises InputError."""
    if not image.orientations:
        return None
    path = Path(image.orientations).expanduser()
    if path.suffix.lower() == ".json":
        return Reconstructions(path, frame, image)
    return OpkTable(path, frame, image, tables)


def starting_camera(
    path: Path,
    cloud: CloudMetadata,
    image: ImageSettings,
    tables: TableSettings,
    ground_m: float,
    notes: list[str],
) -> Started:
    """Make a photograph's camera from its entry in `image.orientations`, or else from its tags.

    `ground_m` is the cloud's likely ground level in metres. What was read and assumed is added to
    `notes`. Raises InputError if there is no pose or lens, or the height is far below the cloud.
    """
    tags, listing = read_tags(path), open_orientations(cloud.frame, image, tables)
    stated = listing.stated(path) if listing else None
    if stated is None:
        if (stated := tagged_pose(tags, cloud.frame)) is None:
            absent = f"is not listed in {listing.path}, and " if listing else ""
            raise InputError(
                f"{path}: {absent}has no position and camera angles in its tags. List it in "
                "image.orientations."
            )
        if listing:
            notes.append(f"{listing.path.name} does not list {path.stem} (image.orientations).")
    notes.append(f"The position and angles of {path.stem} come from {stated.note}.")
    lens = _lens(stated, tags, image.lens, notes)
    height_m, prior = _height(stated, tags, cloud, ground_m, notes)
    low_m, high_m = cloud.z_range_m
    if (above_m := prior.relative_altitude_m) and above_m >= _CLEARANCE_M:
        ground_m = float(np.clip(height_m - above_m, low_m, high_m))
    if height_m - ground_m < _CLEARANCE_M:  # as in a valley of a hilly cloud
        ground_m = low_m
    position_m = np.append(stated.position_m[:2], height_m)
    return Started(FrameCamera.above(ground_m, position_m, stated.rotation, lens), prior)


def _lens(stated: Stated, tags: Tags, given: LensSettings | None, notes: list[str]) -> Lens:
    found = (_set_lens(given, tags.size), "the settings") if given else stated.lens
    if not (found := found or tagged_lens(tags)):
        raise InputError(
            f"{tags.path}: no focal length is given, in its tags or else. Set image.lens."
        )
    original, source = found
    lens = fitted_lens(original, tags.size, tags.path, source)
    text = f"The lens comes from {source}"
    if lens.size != original.size:
        text += f", scaled from {original.size[0]} to {lens.size[0]} pixels across"
    notes.append(
        f"{text}: a focal length of {lens.focal_px[0]:.1f} pixels, "
        f"{'with' if any(lens.distortion) else 'without'} distortion (image.lens)."
    )
    return lens


def _set_lens(given: LensSettings, size: tuple[int, int]) -> Lens:
    size = given.size or size
    principal_px = given.principal_point or (size[0] / 2, size[1] / 2)
    return Lens((given.focal_in_px,) * 2, principal_px, size, given.distortion or NO_DISTORTION)


def _height(
    stated: Stated, tags: Tags, cloud: CloudMetadata, ground_m: float, notes: list[str]
) -> tuple[float, OrientationPrior]:
    """The stated height, unless its datum is plainly not the cloud's."""
    (low_m, high_m), height_m = cloud.z_range_m, float(stated.position_m[2])
    above_m, is_missing = relative_altitude_m(tags), math.isnan(height_m)
    prior = replace(
        stated.prior, relative_altitude_m=above_m, stated_height_m=None if is_missing else height_m
    )
    above_m = above_m if above_m and above_m >= _CLEARANCE_M else None
    is_from_receiver = prior.source == "tags" and REFINED not in tags.texts
    if is_missing:
        fault = "The tags hold no altitude"
    elif height_m < low_m + _CLEARANCE_M:
        fault = f"A height of {height_m:.0f} m puts the camera under or near the ground"
    elif (
        above_m
        and is_from_receiver
        and not low_m - _TAKE_OFF_SLACK_M <= height_m - above_m <= high_m + _TAKE_OFF_SLACK_M
    ):
        fault = f"The altitudes in the tags put the take-off at {height_m - above_m:.0f} m"
    else:
        return height_m, prior
    fault += f", and the cloud lies at {low_m:.0f} to {high_m:.0f} m"
    if not (above_m or height_m > low_m - _DATUM_M):
        raise InputError(
            f"{tags.path}: {fault[0].lower()}{fault[1:]}. Give heights on the cloud's datum in "
            "image.orientations, or check lidar.z_unit."
        )
    start = f"its relative altitude, {above_m:.0f} m" if above_m else f"{_LOW_FLIGHT_M:.0f} m"
    notes.append(f"{fault}; the camera starts at {start} above the ground (image.orientations).")
    sigma_m = max((high_m - low_m) / 3, 5.0) + (0 if above_m else _LOW_FLIGHT_M / 2)
    return ground_m + (above_m or _LOW_FLIGHT_M), replace(prior, sigma_height_m=sigma_m)
