"""Repairs to the search for a pose: `poses.prior`, `scan` and `weigh_evidence`."""

from collections.abc import Sequence

import numpy as np

from aerolign.models.rational import RationalSensor
from aerolign.nguyen2020.patch import LEAST_RELIEF_M, Comparison, LidarImages, Patch
from aerolign.nguyen2020.pose import Objective

_USUAL_M = np.array([8.0, 1.5])  # of the ground and of the roofs, from the global model
_PULL = np.array([0.02, 0.06])  # the share of its measure that a pose far beyond each forfeits
_ROOF_M = 2.5  # the lowest
GRIDS = (2.0, 0.15), (1.0, 0.075), (0.5, 0.04)  # steps of shift in metres, and of lean
_PROBE_M, _PROBE_LEAN = 2.0, 0.2  # just beyond a true optimum's peak
_SHIFT_SHARE = 0.05  # of the evidence: most patches fix their shift, and few their lean


class PoseSteps:
    """Converts (4,) steps of `camera_moves`. Shifts and leans are along the image's axes."""

    def __init__(self, patch: Patch) -> None:
        xyz_m = patch.points.xyz_m[patch.sample]
        sensor, centre_m = RationalSensor.from_matrix(patch.start), xyz_m.mean(0)
        self.start_lean = sensor.jacobian(centre_m)[:, 2] * patch.pixel_m
        self.pivot_m, self.relief_m = centre_m[2], max(xyz_m[:, 2].std(), LEAST_RELIEF_M)
        ground_m = np.percentile(xyz_m[:, 2], 10)
        above_m, heights_m = self.pivot_m - ground_m, xyz_m[:, 2] - ground_m
        self.roof_m = np.median(np.append(heights_m[heights_m > _ROOF_M], 2 * _ROOF_M))
        self._to_step = np.kron([[1, above_m], [0, self.relief_m]], np.eye(2)) / patch.pixel_m
        self._from_step = np.linalg.inv(self._to_step)

    def of_shifts(self, shifts_m: np.ndarray) -> np.ndarray:
        return shifts_m @ self._to_step[:, :2].T

    def of_leans(self, leans: np.ndarray) -> np.ndarray:
        """Steps that leave the ground in its place."""
        return leans @ self._to_step[:, 2:].T

    def shift_and_lean(self, step: np.ndarray) -> np.ndarray:
        """(2, 2): metres on the ground, and metres per metre."""
        return (self._from_step @ step).reshape(2, 2)

    def pulled(self, gain: Objective) -> Objective:
        """Less a share that grows with the distance from the global model, which roofs gave.

        The share is bounded, so that clear evidence can still reverse the lean at a seam.
        """

        def merit(step: np.ndarray) -> float:
            shift_m, lean = self.shift_and_lean(step)
            away = np.hypot(*np.transpose([shift_m, shift_m + lean * self.roof_m])) / _USUAL_M
            value, share = gain(step), _PULL @ (away**2 / (1 + away**2))
            return value * float(1 - np.copysign(share, value))  # an own measure may be negative

        return merit

    def moving_pixels(
        self, comparison: Comparison, images: LidarImages, at: np.ndarray
    ) -> Objective:
        """A quick stand-in for the gain: the pixels of the step `at` move by their height."""
        gain_at, (rows, cols) = comparison.gain_of(images), images.levels.shape
        # From random places within their pixels, they cross into the next one gradually.
        jitter = np.random.default_rng(0).random((2, len(comparison.places)))
        row, col = (np.divmod(comparison.places, cols) + jitter).astype(np.float32)
        z_m = images.heights_m.take(comparison.places) + comparison.patch.datum_m
        lever = ((z_m - self.pivot_m) / self.relief_m).astype(np.float32)

        def gain(step: np.ndarray) -> float:
            change = (step - at).astype(np.float32)
            across = (col + change[0] + lever * change[2]).clip(0, cols - 1).astype(np.intp)
            down = (row + change[1] + lever * change[3]).clip(0, rows - 1).astype(np.intp)
            return gain_at(down * cols + across)

        return gain


def scan_poses(
    merit: Objective,
    steps: PoseSteps,
    step: np.ndarray,
    grids: Sequence[tuple[float, float]],
    max_lean: float,
) -> np.ndarray:
    """The best step on some of the GRIDS, by shift and lean in turn. The widest has any lean."""
    for shift_m, lean in grids:
        step = max(step + steps.of_shifts(_disc(2.9) * shift_m), key=merit)
        leans = _disc(2 * max_lean / lean if lean == GRIDS[0][1] else 1.5) * lean
        whole = steps.start_lean + steps.shift_and_lean(step)[1] + leans
        leans = leans[(np.hypot(*whole.T) <= max_lean) | ~leans.any(1)]
        step = max(step + steps.of_leans(leans), key=merit)
    return step


def _disc(radius: float) -> np.ndarray:
    """(n, 2) whole numbers within a radius, from the centre outwards, so that a tie stays there."""
    side = np.arange(-int(radius), int(radius) + 1)
    places = np.stack(np.meshgrid(side, side), -1).reshape(-1, 2)
    away = np.hypot(*places.T)
    return places[np.argsort(away, kind="stable")][: (away <= radius).sum()]


def pose_evidence(gain: Objective, steps: PoseSteps, step: np.ndarray) -> float:
    """How far the measure falls around its optimum. Over water or changed land it hardly does."""
    angles = np.arange(8) * np.pi / 4
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    by_shift, by_lean = (
        max(gain(step) - float(np.mean(list(map(gain, step + probes)))), 0)
        for probes in (steps.of_shifts(ring * _PROBE_M), steps.of_leans(ring * _PROBE_LEAN))
    )
    return _SHIFT_SHARE * by_shift + by_lean + 1e-9
