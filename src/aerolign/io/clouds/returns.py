"""The fields that registration uses, alike for every format, in the cloud's own coordinates."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np


class Returns(NamedTuple):
    xyz: np.ndarray  # (n, 3)
    intensity: np.ndarray
    strip: np.ndarray
    label: np.ndarray
    early: np.ndarray
    withheld: np.ndarray

    @classmethod
    def of_records(cls, records: Any) -> "Returns":
        """From laspy's scaled records."""
        xyz = np.empty((3, len(records)))
        for axis, name in enumerate("XYZ"):
            xyz[axis] = records.array[name] * records.scales[axis] + records.offsets[axis]
        number = np.asarray(records.return_number)
        return cls(
            xyz.T,
            records.array["intensity"],
            records.array["point_source_id"],
            np.asarray(records.classification),
            (number > 0) & (number < np.asarray(records.number_of_returns)),
            np.asarray(records.withheld, bool),
        )

    @classmethod
    def of_columns(cls, columns: dict[str, np.ndarray]) -> "Returns":
        """From text or a raster. A row without a finite position counts as withheld."""
        xyz = np.column_stack([columns[axis] for axis in "xyz"])
        xyz[~(np.abs(xyz) < 1e12)] = np.nan
        none = np.zeros(len(xyz), np.uint8)
        intensity = np.nan_to_num(columns.get("intensity", none), posinf=0, neginf=0)
        label = np.clip(np.nan_to_num(columns.get("class", none)), 0, 255).astype(np.uint8)
        number, strip = columns.get("return_number", none), columns.get("point_source_id", none)
        early = (number > 0) & (number < columns.get("number_of_returns", none))
        withheld = np.isnan(xyz).any(1) | (columns.get("withheld", none) > 0)
        return cls(xyz, intensity, strip.astype(np.uint16), label, early, withheld)

    @classmethod
    def joined(cls, parts: Iterable["Returns"]) -> "Returns":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def middle(self, swap_xy: bool) -> np.ndarray:
        """(2,) the median position, with easting or longitude first."""
        xy = np.median(self.xyz[:, :2], 0)
        return xy[::-1] if swap_xy else xy

    def usable(self, dropped_classes: list[int]) -> np.ndarray:
        return ~(np.isin(self.label, dropped_classes) | self.withheld)

    def taken(self, rows: np.ndarray | slice) -> "Returns":
        return Returns(*(field[rows] for field in self))


def spread_intensity(values: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """The values as 16-bit numbers, with the two `limits` at 0 and 65535."""
    low, high = limits
    return np.rint((np.clip(values, low, high) - low) * (65535 / (high - low))).astype(np.uint16)
