"""OpenSfM's reconstruction.json, and the lenses of OpenDroneMap's cameras.json.

A pose takes the world to the camera's right, down and forward. The world is topocentric at
`reference_lla`, but OpenDroneMap rewrites the file in UTM from that origin, and does not say so.
"""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS, Transformer

from aerolign.core.frame import Frame
from aerolign.errors import InputError
from aerolign.io import crs as crs_io
from aerolign.io.orientations.stated import WGS84, Names, Space, Stated
from aerolign.io.text import read_text
from aerolign.models.frame_camera import FLIP, FrameCamera, rotation_matrix
from aerolign.models.image import OrientationPrior
from aerolign.models.lens import Lens
from aerolign.settings.inputs import ImageSettings

_PRIOR = OrientationPrior("reconstruction", 1.0, 1.0, math.radians(0.3))
_BROWN_MODELS = ("perspective", "simple_radial", "radial", "brown")
_AXES = "aerolign_axes"  # keeps the choice, which new poses could otherwise change
_CURE = "Check image.orientations and image.orientations_crs."
_FAULTS = (ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError)


class Reconstructions:
    """All that one file holds."""

    def __init__(self, path: Path, frame: Frame, image: ImageSettings) -> None:
        self.path, self._frame, self._image = path, frame, image
        with _named_faults(path):
            self._parts = _read(path)
            self._shots = [(part, name) for part in self._parts for name in part["shots"]]
        self._names = Names([name for _, name in self._shots], str(path))
        self._worlds: dict[int, tuple[Space, str]] = {}

    def stated(self, photograph: Path) -> Stated | None:
        """None if it is not listed."""
        if (index := self._names.find(photograph.stem, photograph.suffix)) is None:
            return None
        part, name = self._shots[index]
        with _named_faults(self.path):
            shot, (space, axes) = part["shots"][name], self._world(part)
            position_m = space.placed(_centre(shot), str(self.path), _CURE)
            rotation = space.rotation_at(position_m) @ _rotation(shot).T @ FLIP
            lens = None if self._image.lens else _lens(part["cameras"][shot["camera"]], self.path)
        note = f"{self.path.name}, with {axes} (image.orientations_crs)"
        return Stated(position_m, rotation, _PRIOR, note, (lens, self.path.name) if lens else None)

    def rewritten(self, cameras: Mapping[str, FrameCamera]) -> tuple[bytes, set[str]]:
        """The file with the poses of these stems, and those of them that it lists."""
        found = {stem: n for stem in cameras if (n := self._names.find(stem)) is not None}
        with _named_faults(self.path):
            for stem, index in found.items():
                (part, name), camera = self._shots[index], cameras[stem]
                space = self._world(part)[0]
                rotation = FLIP @ camera.rotation.T @ space.rotation_at(camera.position_m)
                translation = -rotation @ space.from_local(camera.position_m[None])[0]
                part["shots"][name] |= _pose(rotation, translation)
                for instance in part.get("rig_instances", {}).values():  # OpenSfM reads these
                    if name in instance["rig_camera_ids"]:
                        mount = part["rig_cameras"][instance["rig_camera_ids"][name]]
                        back = _rotation(mount).T
                        in_rig = back @ (translation - mount["translation"])
                        instance |= _pose(back @ rotation, in_rig)
        return json.dumps(self._parts, indent=1).encode() + b"\n", set(found)

    def _world(self, part: dict[str, Any]) -> tuple[Space, str]:
        if id(part) not in self._worlds:
            if "reference_lla" not in part:
                raise InputError(
                    f"{self.path}: has no reference_lla, so its poses have no place on Earth. "
                    "Export it again from a run with GPS or control points."
                )
            keys = "longitude", "latitude", "altitude"
            origin = np.array([part["reference_lla"][key] for key in keys], float)
            if text := self._image.orientations_crs:
                crs = crs_io.parse_setting(text, "image.orientations_crs").crs
            else:
                zone = int((origin[0] + 180) % 360 // 6) + 1
                crs = CRS.from_epsg((32600 if origin[1] >= 0 else 32700) + zone)
            assert crs is not None
            world = _topocentric(origin, self._frame), "axes along true north"
            is_on_grid = False
            if crs.is_projected:
                grid = _on_grid(origin, crs, self._frame)
                if is_on_grid := bool(text) or self._lies_on(grid, world[0], part):
                    world = grid, f"the axes of {crs_io.describe(crs)}"
            part[_AXES] = "grid" if is_on_grid else "topocentric"
            self._worlds[id(part)] = world
        return self._worlds[id(part)]

    def _lies_on(self, grid: Space, topocentric: Space, part: dict[str, Any]) -> bool:
        """The shots' GPS positions stay topocentric, so the poses fit them in one reading only."""
        if _AXES in part:
            return bool(part[_AXES] == "grid")
        shots = [shot for shot in part["shots"].values() if any(shot.get("gps_position", ()))]
        if not shots:
            return self.path.with_suffix(".topocentric.json").is_file()
        gps_m = topocentric.to_local(np.array([shot["gps_position"] for shot in shots], float))
        centres = np.array([_centre(shot) for shot in shots])

        def scatter_m(space: Space) -> float:
            away_m = (space.to_local(centres) - gps_m)[:, :2]
            common_m = away_m.mean(0) if len(shots) > 2 else 0  # control points shift them all
            return float(np.hypot(*(away_m - common_m).T).mean())

        return scatter_m(grid) < scatter_m(topocentric)


def named_lens(name: str, path: Path) -> Lens | None:
    """That of a camera in a cameras.json or a reconstruction.json, if it has one of that name."""
    with _named_faults(path):
        record = _read(path)
        groups = [record] if isinstance(record, dict) else [part["cameras"] for part in record]
        known = {key.removeprefix("v2 "): each for group in groups for key, each in group.items()}
        camera = known.get(name.removeprefix("v2 "))
        return _lens(camera, path) if camera else None


def _read(path: Path) -> Any:
    """Raises ValueError for a number that no camera has, so that none overflows later."""

    def number(text: str) -> float:
        if not abs(value := float(text)) < 1e19:
            raise ValueError(f"it holds the number {text[:20]}")
        return int(text) if text.lstrip("-").isdigit() else value

    return json.loads(read_text(path), parse_float=number, parse_int=number, parse_constant=number)


def _lens(camera: dict[str, Any], path: Path) -> Lens:
    """Lengths are shares of the image's longer side, and count from its centre."""
    if (model := camera.get("projection_type", "perspective")) not in _BROWN_MODELS:
        raise InputError(
            f"{path}: has a camera of the model {model!r}, and only {', '.join(_BROWN_MODELS)} "
            "are read. Reconstruct with brown, or set image.lens."
        )
    width, height = int(camera["width"]), int(camera["height"])
    side = max(width, height)
    fx = float(camera["focal_x" if "focal_x" in camera else "focal"])
    fy = float(camera.get("focal_y", fx))
    cx, cy = float(camera.get("c_x", 0)), float(camera.get("c_y", 0))
    terms = tuple(float(camera.get(key, 0)) for key in ("k1", "k2", "p1", "p2", "k3"))
    if not (min(width, height, fx, fy) > 0 and np.isfinite([fx, fy, cx, cy, *terms]).all()):
        raise ValueError("a camera has no size or focal length")
    principal_px = width / 2 + cx * side, height / 2 + cy * side
    return Lens((fx * side, fy * side), principal_px, (width, height), terms)


def _rotation(pose: dict[str, Any]) -> np.ndarray:
    return rotation_matrix(np.array(pose["rotation"], float))


def _centre(shot: dict[str, Any]) -> np.ndarray:
    return -_rotation(shot).T @ np.array(shot["translation"], float)


def _pose(rotation: np.ndarray, translation: np.ndarray) -> dict[str, list[float]]:
    from scipy.spatial.transform import Rotation

    vector = Rotation.from_matrix(rotation).as_rotvec()
    return {"rotation": vector.tolist(), "translation": translation.tolist()}


def _topocentric(origin: np.ndarray, frame: Frame) -> Space:
    lon, lat, height_m = origin.tolist()
    steps = ["+proj=cart", "+step", "+proj=topocentric"]
    place = [f"+lon_0={lon!r}", f"+lat_0={lat!r}", f"+h_0={height_m!r}"]
    words = ["+proj=pipeline", "+ellps=WGS84", "+step", *steps, *place]
    to_enu = Transformer.from_pipeline(" ".join(words))
    earth = Space.of_crs(WGS84, 1, frame)

    def convert(xyz: np.ndarray, direction: str) -> np.ndarray:
        x, y, z = xyz.T.tolist()
        return np.column_stack(to_enu.transform(x, y, z, direction=direction))

    return Space(
        lambda xyz: earth.to_local(convert(xyz, "INVERSE")),
        lambda xyz_m: convert(earth.from_local(xyz_m), "FORWARD"),
    )


def _on_grid(origin: np.ndarray, crs: CRS, frame: Frame) -> Space:
    grid = Space.of_crs(crs, 1, frame)
    offset = np.append(crs_io.transform(origin[None, :2], WGS84, crs), origin[2])
    return Space(lambda xyz: grid.to_local(xyz + offset), lambda at: grid.from_local(at) - offset)


@contextmanager
def _named_faults(path: Path) -> Iterator[None]:
    try:
        with np.errstate(invalid="raise", over="raise"):
            yield
    except _FAULTS as error:
        raise InputError(
            f"{path}: is not as OpenSfM writes it ({type(error).__name__}: {error}). Name a whole "
            "reconstruction.json, or a table, in image.orientations."
        ) from None
