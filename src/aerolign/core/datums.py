"""The transformation from one CRS to another: chosen once for a place, named, and stored."""

import warnings
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

# pyproj is imported where it is used: most jobs never need it, and it is slow to import.


@dataclass(frozen=True)
class Transformation:
    """One fixed operation from a source CRS to a target, which is called on (n, 2) positions.

    PROJ would choose anew for each point, and by the grids that a machine happens to have.
    """

    source_crs: str  # WKT
    target_crs: str
    steps: tuple[str, ...]  # PROJ pipelines, easting or longitude first; "-" before one inverts it
    name: str = ""  # of the change of datum; empty if there is none
    accuracy_m: float | None = 0.0  # as its authority states it; None for a ballpark guess
    missing_grid: str | None = None  # of a more accurate one

    @classmethod
    def between(cls, source_crs: str, target_crs: str, xy: np.ndarray) -> "Transformation":
        """Fix what PROJ chooses at the (2,) place `xy` of the source. Raises ProjError."""
        if source_crs == target_crs:
            return cls(source_crs, target_crs, ())
        source, target = _crs(source_crs), _crs(target_crs)
        if source.is_engineering and target.is_engineering:  # one site grid, in any units
            first, second = (crs.axis_info[0].unit_conversion_factor for crs in (source, target))
            return cls(source_crs, target_crs, (_affine(s11=first / second, s22=first / second),))
        chosen = _choices(source_crs, target_crs)
        if chosen.name == "unknown":  # there are several
            chosen.transform(*map(float, xy))
            chosen = chosen.get_last_used_operation()
        names = [step.name for step in chosen.operations or () if step.type_name != "Conversion"]
        if not chosen.operations and source.datum != target.datum:
            names = [chosen.description]
        accuracy_m = None if chosen.accuracy < 0 else chosen.accuracy
        name = " + ".join(name for name in names if not name.startswith(("Null ", "axis order")))
        return cls(source_crs, target_crs, (chosen.definition,), name, accuracy_m if name else 0.0)

    def __call__(self, xy: np.ndarray) -> np.ndarray:
        """Convert (n, 2) positions from the source to the target; infinite where that fails."""
        for step in self.steps:
            direction = "INVERSE" if step.startswith("-") else "FORWARD"
            pipeline = _pipeline(step.removeprefix("-"))
            xy = np.column_stack(pipeline.transform(*xy.T.tolist(), direction=direction))
        return xy

    def inverted(self) -> "Transformation":
        """Return the same operation from the target to the source."""
        steps = tuple(step[1:] if step.startswith("-") else f"-{step}" for step in self.steps[::-1])
        return replace(self, source_crs=self.target_crs, target_crs=self.source_crs, steps=steps)

    def continued(self, target_crs: str, xy: np.ndarray) -> "Transformation":
        """Find the way to another target at the (2,) place `xy` of the source.

        It leads through this transformation if the two targets share their datum.
        """
        further = self.between(self.target_crs, target_crs, self(xy[None])[0])
        if further.name:
            return self.between(self.source_crs, target_crs, xy)
        return replace(self, target_crs=target_crs, steps=self.steps + further.steps)

    def through(self, xy: np.ndarray, target_xy: np.ndarray) -> "Transformation":
        """Add the shift that takes the (2,) place `xy` of the source exactly to `target_xy`."""
        east, north = (target_xy - self(xy[None])[0]).tolist()
        return replace(self, steps=(*self.steps, _affine(xoff=east, yoff=north)))

    def with_missing_grid(self, lon_lat: np.ndarray) -> "Transformation":
        """Name the grid of a more accurate operation at a (2,) place, if it is not installed."""
        from pyproj.transformer import AreaOfInterest, TransformerGroup

        if not (self.name and np.isfinite(lon_lat).all()):
            return self
        area = AreaOfInterest(*lon_lat, *lon_lat)
        with warnings.catch_warnings(action="ignore"):  # it warns of that very grid
            group = TransformerGroup(self.source_crs, self.target_crs, area_of_interest=area)
        limit_m = np.inf if self.accuracy_m is None else self.accuracy_m
        better = (way for way in group.unavailable_operations if 0 <= way.accuracy < limit_m)
        grids = (grid.short_name for way in better for grid in way.grids if not grid.available)
        return replace(self, missing_grid=next(grids, None))

    def __str__(self) -> str:
        if self.accuracy_m is None:
            return f"{self.name}, of unknown accuracy"
        return f"{self.name}, stated to be good to {self.accuracy_m:g} m"

    @property
    def caveat(self) -> str | None:
        """A warning for the user, if the operation may be metres off or a better one exists."""
        if self.missing_grid:
            cause = (
                f"A better datum transformation needs the grid {self.missing_grid} (pyproj sync)"
            )
        elif self.accuracy_m is None and "ballpark" in self.name.lower():
            cause = "PROJ knows no transformation between the two datums here"
        else:
            return None
        return (
            f"{cause}, so {self.name} is used. Software that takes another will show the two "
            "apart by the difference, which may be metres."
        )


def reproject(xy: np.ndarray, source_crs: str, target_crs: str) -> np.ndarray:
    """Convert (n, 2) positions between two CRSs, easting or longitude first.

    All take the same transformation: the one that PROJ chooses at their median.
    """
    if source_crs == target_crs:
        return xy
    finite = xy[np.isfinite(xy).all(1)]
    middle = np.median(finite[:: len(finite) // 1000 + 1], 0) if len(finite) else np.zeros(2)
    return Transformation.between(source_crs, target_crs, middle)(xy)


def _affine(**terms: float) -> str:
    return " ".join(["proj=affine", *(f"{name}={value!r}" for name, value in terms.items())])


@lru_cache(32)
def _crs(text: str) -> Any:
    from pyproj import CRS

    return CRS(text)


@lru_cache(32)
def _choices(source_crs: str, target_crs: str) -> Any:
    from pyproj import Transformer

    return Transformer.from_crs(source_crs, target_crs, always_xy=True)


@lru_cache(32)
def _pipeline(definition: str) -> Any:
    from pyproj import Transformer

    return Transformer.from_pipeline(definition)
