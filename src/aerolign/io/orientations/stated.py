"""What every form of orientation gives, and how its coordinates reach the local frame."""

from collections.abc import Callable
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np
from pyproj import CRS

from aerolign.core.frame import Frame
from aerolign.errors import InputError
from aerolign.io import crs as crs_io
from aerolign.io.text import tidy_name
from aerolign.models.image import OrientationPrior
from aerolign.models.lens import Lens

WGS84 = CRS("EPSG:4326")
Conversion = Callable[[np.ndarray], np.ndarray]  # (n, 3) to (n, 3)


class Stated(NamedTuple):
    """One photograph's orientation as a file has it, in the local frame."""

    position_m: np.ndarray
    rotation: np.ndarray
    prior: OrientationPrior
    note: str  # completes "The position and angles come from ..."
    lens: tuple[Lens, str] | None = None  # at any size, and where it comes from


class Space(NamedTuple):
    """A file's coordinates. Its angles count from its own axes, which may point elsewhere."""

    to_local: Conversion
    from_local: Conversion
    step: float = 1.0  # about a metre, in its unit of x and y

    @classmethod
    def of_crs(cls, crs: CRS, z_unit_m: float, frame: Frame) -> "Space":
        """Easting or longitude comes first. A geographic CRS has its axes along true north."""

        def to_local(xyz: np.ndarray) -> np.ndarray:
            xy_m = crs_io.to_local(xyz[:, :2], crs, frame)
            return np.column_stack([xy_m, xyz[:, 2] * z_unit_m])

        def from_local(xyz_m: np.ndarray) -> np.ndarray:
            xy = crs_io.from_local(xyz_m[:, :2], crs, frame)
            return np.column_stack([xy, xyz_m[:, 2] / z_unit_m])

        return cls(to_local, from_local, 1 / crs_io.unit_m(crs))

    def rotation_at(self, xyz_m: np.ndarray) -> np.ndarray:
        """(3, 3) rotation from its axes to the local frame's, at a (3,) local position."""
        steps = np.vstack([np.zeros(3), np.diag([self.step, self.step, 1])])
        ends_m = self.to_local(self.from_local(xyz_m[None]) + steps)
        left, _, right = np.linalg.svd((ends_m[1:] - ends_m[0]).T)
        return left @ right

    def placed(self, xyz: np.ndarray, source: str, cure: str) -> np.ndarray:
        """The (3,) local position. Raises InputError if there is none."""
        xyz_m = self.to_local(xyz[None])[0]
        is_bounded = (np.abs(xyz_m) < 1e8).all()
        if not (is_bounded and np.isfinite(self.from_local(xyz_m[None])).all()):
            raise InputError(
                f"{source}: the position {xyz[0]:.8g}, {xyz[1]:.8g} cannot be placed near the "
                f"cloud. {cure}"
            )
        return xyz_m


class Names:
    """The photographs that a file lists, each with or without its folder and suffix."""

    def __init__(self, names: list[str], path: str) -> None:
        self._path = path
        self._whole: dict[str, list[int]] = {}
        self._stems: dict[str, list[int]] = {}
        for index, name in enumerate(names):
            file = PureWindowsPath(tidy_name(name).casefold())  # takes either kind of slash
            self._whole.setdefault(file.name, []).append(index)
            if not file.suffix[1:].isdigit():  # as in strip.001
                self._stems.setdefault(file.stem, []).append(index)

    def find(self, stem: str, suffix: str = "") -> int | None:
        """Its place in the list. Raises InputError if it is listed twice."""
        key = tidy_name(stem).casefold()
        found = self._whole.get(key + suffix.casefold()) or self._whole.get(key)
        found = found or self._stems.get(key, [])
        if len(found) > 1:
            raise InputError(f"{self._path}: lists {stem} {len(found)} times. Keep one of them.")
        return found[0] if found else None


def fitted_lens(lens: Lens, size: tuple[int, int], path: Path, source: str) -> Lens:
    """At the photograph's size. Raises InputError unless that is the whole frame, at any scale."""
    scales = np.divide(size, lens.size)
    if np.ptp(scales) * min(lens.size) > 1.5 * max(scales[0], 1):
        raise InputError(
            f"{path}: has {size[0]} x {size[1]} pixels, but its lens ({source}) is that of "
            f"{lens.size[0]} x {lens.size[1]}, so it was cropped or turned. Use the whole "
            "photograph, or set image.lens."
        )
    return lens.resized(size)
