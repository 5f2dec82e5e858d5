"""Quality flags: seamlines, changed ground, and the residual of the NCMI cross-check."""

from typing import Any, NamedTuple

import numpy as np
import shapely
from skimage.filters.thresholding import apply_hysteresis_threshold

from aerolign.core.grid import Grid, Raster
from aerolign.core.layers import Layer
from aerolign.edges.records import CHANGE_ODDS, NCMI_RESIDUAL
from aerolign.edges.seamlines import Seamline, seamline_error_m, trace_seamlines
from aerolign.quality.change import changed_ground
from aerolign.quality.cross_check import unseen_error_m
from aerolign.quality.uncertainty import CLASS, ERRORS, UNRELIABLE, near_ties

_MOST_UNSEEN_M = 1.75  # NCMI then points half its reach away, as on an unrelated image
_NOTABLE_UNSEEN_M = 1.0  # little by itself, but no agreement either
_MISPLACED_SHARE = 0.1  # of the ground beside a seamline, that is given to the wrong segment


class QualityFlags(NamedTuple):
    """The places where the fields should not be trusted. The arrays lie on the fields' grid."""

    grid: Grid
    seamlines: list[Seamline]
    step_m: np.ndarray  # where a cell may be on the other side of a seamline; else zero
    changed: np.ndarray
    unseen_m: np.ndarray  # the error that the cross-check suspects, and the ties do not show

    @classmethod
    def of(cls, bands: Raster, ties: np.ndarray, partition: Raster) -> "QualityFlags":
        """Find the flags from the fields, their clear FITTED_TIEs and the mosaic's segments."""
        grid, seamlines = bands.grid, trace_seamlines(bands, partition)
        changed = changed_ground(
            bands.values[..., CHANGE_ODDS], near_ties(bands, ties), grid.cell_m
        )
        step_m = seamline_error_m(seamlines, partition, grid)
        is_comparable = ~changed & (step_m == 0)
        residual = Raster(grid, np.where(is_comparable, bands.values[..., NCMI_RESIDUAL], 0))
        unseen_m = unseen_error_m(residual, ties).values
        return cls(grid, seamlines, step_m, changed, unseen_m)

    def cleared(self) -> "QualityFlags":
        """Return no flags on the same grid, for a result that does not rest on the fields."""
        none_m = np.zeros(self.grid.shape)
        return QualityFlags(self.grid, [], none_m, none_m > 0, none_m)

    def misplaced_m(self, xyz_m: np.ndarray) -> np.ndarray:
        """Give the (n,) mean errors that (n, 3) places have from a seamline drawn amiss."""
        return _MISPLACED_SHARE * Raster(self.grid, self.step_m).nearest(*xyz_m[:, :2].T)

    def mark(self, reliability: np.ndarray) -> None:
        """Enter the flags in (rows, cols, 3) RELIABILITY_BANDS, in place.

        The errors of changed ground become NaN, since nothing says how far off it is.
        """
        on_map = np.isfinite(reliability[..., CLASS])
        flagged = self.changed | (self.step_m > 0) | disputed(self.unseen_m)
        reliability[on_map & flagged, CLASS] = UNRELIABLE
        added_m = np.hypot(self.step_m / 2, self.unseen_m)
        reliability[..., ERRORS] = np.hypot(reliability[..., ERRORS], added_m[..., None])
        reliability[self.changed, ERRORS] = np.nan

    def within(self, on_map: np.ndarray) -> "QualityFlags":
        """Drop the changed ground that lies outside a (rows, cols) mask."""
        return self._replace(changed=self.changed & on_map)

    def figures(self) -> dict[str, Any]:
        """Give the seamlines and the changed area under their keys in verdict.json."""
        steps = [{"step_m": each.step_m, "length_m": each.length_m} for each in self.seamlines]
        return {"breaks": steps, "changed_area_m2": self.changed.sum() * self.grid.cell_m**2}

    def sentences(self) -> list[str]:
        """Word the seamlines and the changed ground for the verdict's summary."""
        found = []
        if self.seamlines:
            length_m = sum(each.length_m for each in self.seamlines)
            step_m = max(each.step_m for each in self.seamlines)
            found.append(
                f"The image is a mosaic whose parts lie up to {step_m:.0f} m apart, along "
                f"{length_m:,.0f} m of seamlines. Each part has its own correction, and the ground "
                "along the seamlines should not be trusted (changes.gpkg)."
            )
        if self.changed.any():
            found.append(
                f"On {self.figures()['changed_area_m2'] / 1e4:,.1f} ha the image does not show the "
                "LiDAR's roofs. That ground has changed, is hidden, or lies at an offset that was "
                "not found, and should not be trusted (changes.gpkg)."
            )
        return found

    def layers(self) -> dict[str, Layer]:
        """Build the two layers of changes.gpkg."""
        corners_m = self.grid.corners(np.argwhere(self.changed)).reshape(-1, 4, 2)
        areas = shapely.get_parts(shapely.union_all(shapely.polygons(corners_m)).simplify(0))
        steps_m = np.array([each.step_m for each in self.seamlines], float)
        return {
            "breaks": Layer(
                "LineString", [each.line_m for each in self.seamlines], {"step_m": steps_m}
            ),
            "changed_ground": Layer("Polygon", areas, {"area_m2": shapely.area(areas)}),
        }


def disputed(unseen_m: np.ndarray) -> np.ndarray:
    """Mask where the cross-check's residual is large, and from there as far as it is notable.

    Streets that match by chance weaken it in the middle of ground that is wrong throughout.
    """
    return np.asarray(apply_hysteresis_threshold(unseen_m, _NOTABLE_UNSEEN_M, _MOST_UNSEEN_M))
