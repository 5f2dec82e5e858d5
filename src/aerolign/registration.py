"""The public face of a finished registration."""

from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from aerolign.io.atomic import StrPath
from aerolign.io.results.solution import read_solution
from aerolign.models.solution import STAGES, Solution


class Registration:
    """Says where a point appears in the image. `register` and `load_registration` give one."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution

    @property
    def estimated_error_m(self) -> float:
        """The mean error that the run expects where it is reliable, in metres; else NaN."""
        error_m = self._solution.record["verdict"]["estimated_error_m"]
        return float("nan" if error_m is None else error_m)

    @property
    def is_registered(self) -> bool:
        """False only for an image of a block that kept its start."""
        return bool(self._solution.record["verdict"]["registered"])

    @property
    def image_size(self) -> tuple[int, int]:
        """Width and height of the image, or of its tiles' mosaic."""
        image = self._solution.record["image"]
        return image["width"], image["height"]

    def project(
        self, xyz: ArrayLike, stage: Literal["before", "coarse", "fine"] = "fine"
    ) -> np.ndarray:
        """(..., 3) points in the cloud's CRS and units to (..., 2) pixels (col, row).

        (0, 0) is the top-left corner of the top-left pixel. Points outside the image get
        numbers too; points that are not finite get NaN.
        """
        points = np.asarray(xyz, float)
        if points.shape[-1:] != (3,):
            raise ValueError(f"xyz must have the shape (..., 3), not {points.shape}")
        if stage not in STAGES:
            raise ValueError(f"stage must be one of {', '.join(STAGES)}, not {stage!r}")
        xyz_m = self._solution.frame.to_local(points.reshape(-1, 3))
        xyz_m[~np.isfinite(xyz_m).all(1)] = np.nan
        return self._solution.project(xyz_m, stage).reshape(*points.shape[:-1], 2)


class BlockRegistration(Registration):
    """What `register` gives for several raw images. Load one of them to project into it."""

    def __init__(self, folder: Path, estimated_error_m: float) -> None:
        self._folder, self._error_m = folder, estimated_error_m

    @property
    def estimated_error_m(self) -> float:
        return self._error_m

    @property
    def is_registered(self) -> bool:
        return True

    @property
    def _solution(self) -> Solution:  # type: ignore[override]
        return read_solution(self._folder)  # which raises InputError, and lists the images


def load_registration(path: StrPath, image: str | None = None) -> Registration:
    """Open a results folder, or the `registration.json` in it. Raises InputError.

    For a run of several raw images, `image` is the stem of one's file.
    """
    return Registration(read_solution(path, stem=image))
