"""Changes of a patch's pose: their prior, a scan over them, and the sharpness of the best."""

from collections.abc import Callable, Sequence

import numpy as np

from aerolign.models.rational import RationalSensor

LEAST_RELIEF_M = 2.0  # keeps the steps in lean small where the patch is flat
_USUAL_M = np.array([8.0, 1.5])  # of the ground and of the roofs, from the global model
_PULL = np.array([0.02, 0.06])  # the share of its measure that a pose far beyond each forfeits
_ROOF_M = 2.5  # the lowest
GRIDS = (2.0, 0.15), (1.0, 0.075), (0.5, 0.04)  # steps of shift in metres, and of lean
_PROBE_M, _PROBE_LEAN = 2.0, 0.2  # just beyond a true optimum's peak
_SHIFT_SHARE = 0.05  # of the evidence: most patches fix their shift, and few their lean

Measure = Callable[[np.ndarray], float]  # of a step


def camera_moves(matrix: np.ndarray, xyz_m: np.ndarray) -> np.ndarray:
    """(4, 3, 4) changes of a camera that each move the (n, 3) points by about a pixel.

    Over one patch, position and angle are nearly interchangeable, and amount to little more than
    a shift and a lean. Lean follows height and not the camera's own axis, which an orthophoto
    leaves to chance.
    """
    centre_m = xyz_m.mean(0)
    depth = matrix[2] @ np.append(centre_m, 1)
    height = np.array([0, 0, 1, -centre_m[2]]) / max(xyz_m[:, 2].std(), LEAST_RELIEF_M)
    moves = np.zeros((4, 3, 4))
    moves[0, 0] = moves[1, 1] = matrix[2]
    moves[2, 0] = moves[3, 1] = depth * height
    return moves


class PoseSteps:
    """Converts (4,) steps of `camera_moves`. Shifts and leans are along the image's axes."""

    def __init__(self, start: np.ndarray, xyz_m: np.ndarray, has_prior: bool) -> None:
        self.start, self.moves, self.has_prior = start, camera_moves(start, xyz_m), has_prior
        sensor, centre_m = RationalSensor.from_matrix(start), xyz_m.mean(0)
        self.pixel_m = sensor.pixel_size_m(centre_m)
        self.start_lean = sensor.jacobian(centre_m)[:, 2] * self.pixel_m
        self.pivot_m, self.relief_m = centre_m[2], max(xyz_m[:, 2].std(), LEAST_RELIEF_M)
        ground_m = np.percentile(xyz_m[:, 2], 10)
        above_m, heights_m = self.pivot_m - ground_m, xyz_m[:, 2] - ground_m
        self.roof_m = np.median(np.append(heights_m[heights_m > _ROOF_M], 2 * _ROOF_M))
        self._to_step = np.kron([[1, above_m], [0, self.relief_m]], np.eye(2)) / self.pixel_m
        self._from_step = np.linalg.inv(self._to_step)

    def camera(self, step: np.ndarray) -> np.ndarray:
        return self.start + np.tensordot(step, self.moves, 1)

    def lever(self, xyz_m: np.ndarray) -> np.ndarray:
        """(n,) pixels that a unit step of lean moves each point; one of shift moves it by one."""
        points = np.column_stack([xyz_m, np.ones(len(xyz_m))])
        return points @ self.moves[2, 0] / (points @ self.start[2])

    def of_shifts(self, shifts_m: np.ndarray) -> np.ndarray:
        return shifts_m @ self._to_step[:, :2].T

    def of_leans(self, leans: np.ndarray) -> np.ndarray:
        """Steps that leave the ground in its place."""
        return leans @ self._to_step[:, 2:].T

    def shift_and_lean(self, step: np.ndarray) -> np.ndarray:
        """(2, 2): metres on the ground, and metres per metre."""
        return (self._from_step @ step).reshape(2, 2)

    def pulled(self, gain: Measure) -> Measure:
        """Less a share that grows with the distance from the global model, which roofs gave.

        The share is bounded, so that clear evidence can still turn the lean at a seam.
        """

        def merit(step: np.ndarray) -> float:
            shift_m, lean = self.shift_and_lean(step)
            away = np.hypot(*np.transpose([shift_m, shift_m + lean * self.roof_m])) / _USUAL_M
            return gain(step) * float(1 - _PULL @ (away**2 / (1 + away**2)))

        return merit if self.has_prior else gain


def scan_poses(
    merit: Measure,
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


def pose_evidence(gain: Measure, steps: PoseSteps, step: np.ndarray) -> float:
    """How far the measure falls around its optimum. Over water or changed land it hardly does."""
    angles = np.arange(8) * np.pi / 4
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    by_shift, by_lean = (
        max(gain(step) - float(np.mean(list(map(gain, step + probes)))), 0)
        for probes in (steps.of_shifts(ring * _PROBE_M), steps.of_leans(ring * _PROBE_LEAN))
    )
    return _SHIFT_SHARE * by_shift + by_lean + 1e-9
